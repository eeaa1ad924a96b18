<?xml version="1.0" encoding="UTF-8"?>
<simservs xmlns="http://uri.etsi.org/ngn/params/xml/simservs/xcap" xmlns:cp="urn:ietf:params:xml:ns:common-policy">
  <communication-waiting active="true"/>
  <communication-diversion active="true">
    <cp:ruleset>
      <cp:rule id="cfb">
        <cp:conditions><busy/></cp:conditions>
        <cp:actions><forward-to><target>tel:+15550100</target></forward-to></cp:actions>
      </cp:rule>
    </cp:ruleset>
  </communication-diversion>
</simservs>
