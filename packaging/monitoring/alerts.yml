groups:
  - name: simgate
    rules:
      - alert: SimgateGone
        expr: up{job="simgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: SimgateNotReady
        expr: simgate_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot serve; /readyz says why"}
      - alert: SimgatePartDown
        expr: simgate_part_up{kind!="role"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "The {{ $labels.kind }} {{ $labels.name }} is down for {{ $labels.instance }}"}
      - alert: SimgateFailing
        expr: >-
          sum by (instance, interface) (rate(simgate_refusals_total{cause=~"unavailable|key_unavailable|store|overloaded|no_answer|bad_gateway|gateway_timeout"}[5m]))
          / sum by (instance, interface) (rate(simgate_exchange_duration_seconds_count[5m])) > 0.02
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "Over 2% of exchanges on {{ $labels.interface }} fail at {{ $labels.instance }}"}
      - alert: SimgateWrongDigests
        expr: >-
          sum by (instance) (rate(simgate_refusals_total{cause=~"wrong_digest.*|wrong_answer"}[15m]))
          / sum by (instance) (rate(simgate_exchange_duration_seconds_count{interface=~"ua|ub"}[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Many handsets fail to sign in at {{ $labels.instance }}; the console's Trace page says why"}
      - alert: SimgateSlow
        expr: histogram_quantile(0.99, sum by (instance, interface, le) (rate(simgate_exchange_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "1% of exchanges on {{ $labels.interface }} take over a second at {{ $labels.instance }}"}
      - alert: SimgateShedding
        expr: rate(simgate_refusals_total{interface="connection", cause="limit"}[5m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is turning connections away"}
      - alert: SimgateCertificateExpiring
        expr: simgate_certificate_expiry_timestamp_seconds - time() < 21 * 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.name }} at {{ $labels.instance }} ends within three weeks"}
      - alert: SimgateReloadRefused
        expr: increase(simgate_reload_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refused its configuration, and would not start with it"}
