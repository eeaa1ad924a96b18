"""The first row again, with wrk in place of our own generator. Its digests are worked out here beforehand."""

import csv
import hashlib
import http.client
import re
import socket
import ssl
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import peers
from lab import HOST, SMALL_PATH, Lab, Server
from measure import Figure, ratio
from processes import Failure, Process, run

from node import Node

# With this many in turn, no count falls behind the server's window.
NONCES = 256
# Digests are prepared for up to this many requests a second.
MAX_RATE = 80_000
CNONCE = "0a4f113b"
# The Ua security protocol identifier of Digest inside TLS with the suite in peers.SUITE.
UA_PROTOCOL = "0100011301"


@dataclass(frozen=True)
class Handset:
    """A subscriber who has bootstrapped, with their Digest credentials for HOST."""

    impi: str
    btid: str
    password: str

    @property
    def path(self) -> str:
        return SMALL_PATH.format(impi=self.impi)


def wrk(lab: Lab) -> list[Figure]:
    peers.install("wrk")
    node = Node(lab, 1)
    nginx = peers.nginx(lab)
    handset = bootstrap(lab, node)
    digests = lab.folder / "digests"
    head = (
        f"GET {handset.path} HTTP/1.1\r\n"
        f"Host: {HOST}\r\n"
        "User-Agent: 3gpp-gba\r\n"
        f'X-3GPP-Intended-Identity: "sip:{handset.impi}"\r\n'
    )

    ours = []
    theirs = []
    for _ in range(lab.options.repeats):
        authorization = write_digests(lab, node, handset, digests)
        our_cpu = node.process.cpu()
        their_cpu = nginx.process.cpu()
        our_wrk = start_wrk(lab, node, head + authorization, digests)
        their_wrk = start_wrk(lab, nginx, head)
        ours.append(cost_of_a_request(our_wrk, node, our_cpu))
        theirs.append(cost_of_a_request(their_wrk, nginx, their_cpu))
    return [ratio("Authenticated request by wrk, against nginx", ours, theirs, bar=1.0, aim=0.8)]


def bootstrap(lab: Lab, node: Node) -> Handset:
    """Gets a key for the node's only subscriber."""
    [sim] = csv.DictReader((node.folder / "sims.csv").read_text().splitlines())
    (node.folder / "sim.toml").write_text("".join(f'{name} = "{value}"\n' for name, value in sim.items()))
    command = [lab.options.loader, "ue", "key", HOST, "--protocol", UA_PROTOCOL, "--bsf", node.bsf_url]
    btid, password = run(command, node.folder).strip().split(":")
    return Handset(f"{sim['imsi']}@ims.mnc001.mcc001.3gppnetwork.org", btid, password)


def fetch_challenges(lab: Lab, node: Node) -> list[dict[str, str]]:
    """Gives the quoted parameters of NONCES challenges."""
    context = ssl.create_default_context(cafile=lab.folder / "ca.pem")
    challenges = []
    with closing(http.client.HTTPConnection(HOST)) as connection:
        plain_socket = socket.create_connection(("127.0.0.1", node.port))
        connection.sock = context.wrap_socket(plain_socket, server_hostname=HOST)
        for _ in range(NONCES):
            connection.request("GET", "/")
            reply = connection.getresponse()
            reply.read()
            parameters = re.findall(r'(\w+)="([^"]*)"', reply.headers["WWW-Authenticate"])
            challenges.append(dict(parameters))
    return challenges


def md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def write_digests(lab: Lab, node: Node, handset: Handset, file: Path) -> str:
    """Writes the end of each request's Authorization, and gives the start that they share."""
    challenges = fetch_challenges(lab, node)
    realm = challenges[0]["realm"]
    opaque = challenges[0]["opaque"]
    nonces = [challenge["nonce"] for challenge in challenges]

    ha1 = md5(handset.btid, realm, handset.password)
    ha2 = md5("GET", handset.path)
    with file.open("w") as out:
        for count in range(1, MAX_RATE * lab.options.seconds // NONCES):
            nc = f"{count:08x}"
            for nonce in nonces:
                response = md5(ha1, nonce, nc, CNONCE, "auth", ha2)
                out.write(f'nonce="{nonce}", nc={nc}, response="{response}"\n')
    return (
        f'Authorization: Digest username="{handset.btid}", realm="{realm}", uri="{handset.path}", '
        f'opaque="{opaque}", algorithm=MD5, qop=auth, cnonce="{CNONCE}", '
    )


def start_wrk(lab: Lab, server: Server, *script_arguments: object) -> Process:
    script = Path(__file__).resolve().with_name("wrk.lua")
    url = f"https://127.0.0.1:{server.port}"
    command = ["wrk", "-t1", "-c64", f"-d{lab.options.seconds}s", "--timeout", "10s", "-s", script, url]
    log = lab.subfolder("wrk") / "wrk.log"
    return lab.start([*command, "--", *script_arguments], lab.options.load_core, log)


def cost_of_a_request(wrk: Process, server: Server, cpu_before: float) -> float:
    """Waits for wrk to end, and gives the server's microseconds of CPU for each of its requests."""
    wrk.child.wait()
    output = wrk.log.read_text()
    summary = re.search(r"^done (?P<done>\d+), failed 0$", output, re.MULTILINE)
    done = int(summary["done"]) if summary else 0
    if done == 0:
        raise Failure(f"wrk saw errors: {' '.join(output.split())[-200:]}")
    return (server.process.cpu() - cpu_before) / done * 1e6
