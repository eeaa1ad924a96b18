"""python-diameter as a NAF or an HSS, for the tests in tests/it/other_vendors.rs.

naf PORT BTID NAF_ID_HEX   prints the answer's key, IMPI, expiry and USS list
hss PORT IMPI VECTOR_HEX   serves that one vector (RAND, AUTN, CK, IK, then XRES) until standard input ends
"""

import os
import sys

from diameter.message import Message
from diameter.message import constants as c
from diameter.message.avp import Avp
from diameter.node import Node
from diameter.node.application import SimpleThreadingApplication

REALM = "example.org"
GUSS = b'<guss><ussList><uss id="2" type="2"><uids><uid>tel:+42</uid></uids></uss></ussList></guss>'


def tgpp(code, value):
    return Avp.new(code, c.VENDOR_TGPP, value=value)


def opening(node, session):
    return [
        Avp.new(c.AVP_SESSION_ID, value=session),
        Avp.new(c.AVP_ORIGIN_HOST, value=node.origin_host.encode()),
        Avp.new(c.AVP_ORIGIN_REALM, value=REALM.encode()),
    ]


def dial(name, port, application):
    node = Node(f"{name}.{REALM}", REALM, vendor_ids=[c.VENDOR_TGPP])
    peer = node.add_peer(f"aaa://bsf.{REALM}:{port}", REALM, ip_addresses=["127.0.0.1"], is_persistent=True)
    node.add_application(application, [peer])
    node.start()
    application.wait_for_ready(20)
    return node


def naf(port, btid, naf_id):
    application = SimpleThreadingApplication(c.APP_3GPP_ZN, is_auth_application=True)
    node = dial("naf", port, application)
    request = Message()
    request.header.command_code = 310
    request.header.is_request = request.header.is_proxyable = True
    request.avps = [
        *opening(node, node.session_generator.next_id()),
        Avp.new(c.AVP_DESTINATION_REALM, value=REALM.encode()),
        tgpp(c.AVP_TGPP_GAA_SERVICE_IDENTIFIER, b"2"),
        tgpp(c.AVP_TGPP_TRANSACTION_IDENTIFIER, btid.encode()),
        tgpp(c.AVP_TGPP_NAF_HOSTNAME, bytes.fromhex(naf_id)),
    ]
    answer = {avp.code: avp.value for avp in application.send_request(request, 20).avps}
    print(answer[c.AVP_TGPP_ME_KEY_MATERIAL].hex(), answer[c.AVP_USER_NAME])
    print(int(answer[c.AVP_TGPP_KEY_EXPIRYTIME].timestamp()))
    print(answer[c.AVP_TGPP_GBA_USERSECSETTINGS].decode())


def hss(port, impi, vector):
    vector = bytes.fromhex(vector)

    def answer(application, request):
        reply = Message(request.to_answer().header)
        item = [
            tgpp(608, "Digest-AKAv1-MD5"),
            tgpp(609, vector[:32]),
            tgpp(610, vector[64:]),
            tgpp(625, vector[32:48]),
            tgpp(626, vector[48:64]),
        ]
        found = [Avp.new(c.AVP_RESULT_CODE, value=2001), tgpp(612, item), tgpp(400, GUSS)]
        codes = [Avp.new(c.AVP_VENDOR_ID, value=c.VENDOR_TGPP), Avp.new(c.AVP_EXPERIMENTAL_RESULT_CODE, value=5401)]
        unknown = [Avp.new(c.AVP_EXPERIMENTAL_RESULT, value=codes)]
        reply.avps = opening(application.node, request.session_id) + (found if request.user_name == impi else unknown)
        return reply

    application = SimpleThreadingApplication(c.APP_3GPP_ZH, is_auth_application=True, request_handler=answer)
    dial("hss", port, application).validate_received_request_avps = False
    print("ready", flush=True)
    sys.stdin.read()


# The node's threads would keep the process alive.
try:
    {"naf": naf, "hss": hss}[sys.argv[1]](*sys.argv[2:])
except Exception:
    sys.excepthook(*sys.exc_info())
    os._exit(1)
sys.stdout.flush()
os._exit(0)
