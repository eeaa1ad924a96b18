"""The first row again, with wrk in place of our own generator. Its digests are worked out here beforehand."""

import csv
import hashlib
import http.client
import re
import socket
import ssl
from contextlib import closing
from pathlib import Path

import peers
from lab import HOST, SMALL, Lab, Server
from measure import Figure, ratio
from processes import Failure, Process, run

from node import Node

# With this many in turn, no count falls behind the server's window.
NONCES = 256
MOST_A_SECOND = 80_000


def challenges(lab: Lab, node: Node) -> list[dict[str, str]]:
    context, found = ssl.create_default_context(cafile=lab.folder / "ca.pem"), []
    with closing(http.client.HTTPConnection(HOST)) as connection:
        connection.sock = context.wrap_socket(socket.create_connection(("127.0.0.1", node.port)), server_hostname=HOST)
        for _ in range(NONCES):
            connection.request("GET", "/")
            reply = connection.getresponse()
            reply.read()
            found.append(dict(re.findall(r'(\w+)="([^"]*)"', reply.headers["WWW-Authenticate"])))
    return found


def md5(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def write_digests(lab: Lab, node: Node, user: str, path: str, file: Path) -> str:
    """Writes the end of each request's Authorization, and gives the start that they share."""
    (btid, password), offers = user.split(":"), challenges(lab, node)
    realm, opaque, nonces = offers[0]["realm"], offers[0]["opaque"], [offer["nonce"] for offer in offers]
    ha1, ha2 = md5(btid, realm, password), md5("GET", path)
    with file.open("w") as out:
        for count in range(1, MOST_A_SECOND * lab.options.seconds // NONCES):
            nc = f"{count:08x}"
            for nonce in nonces:
                out.write(f'nonce="{nonce}", nc={nc}, response="{md5(ha1, nonce, nc, "0a4f113b", "auth", ha2)}"\n')
    terms = f'opaque="{opaque}", algorithm=MD5, qop=auth, cnonce="0a4f113b"'
    return f'Authorization: Digest username="{btid}", realm="{realm}", uri="{path}", {terms}, '


def start(lab: Lab, server: Server, *arguments: object) -> Process:
    script, url = Path(__file__).resolve().with_name("wrk.lua"), f"https://127.0.0.1:{server.port}"
    command = ["wrk", "-t1", "-c64", f"-d{lab.options.seconds}s", "--timeout", "10s", "-s", script, url, "--"]
    return lab.start([*command, *arguments], lab.options.load_core, lab.subfolder("wrk") / "wrk.log")


def finish(wrk: Process) -> int:
    wrk.child.wait()
    output = wrk.log.read_text()
    counts = re.search(r"^done (\d+), failed 0$", output, re.MULTILINE)
    if not counts or int(counts[1]) == 0:
        raise Failure(f"wrk saw errors: {' '.join(output.split())[-200:]}")
    return int(counts[1])


def wrk(lab: Lab) -> list[Figure]:
    peers.install("wrk")
    node, nginx = Node(lab, 1), peers.nginx(lab)
    [sim] = csv.DictReader((node.folder / "sims.csv").read_text().splitlines())
    (node.folder / "sim.toml").write_text("".join(f'{name} = "{value}"\n' for name, value in sim.items()))
    key = ["ue", "key", HOST, "--protocol", "0100011301", "--bsf", f"http://127.0.0.1:{node.ub}"]
    user = run([lab.options.loader, *key], node.folder).strip()
    impi = f"{sim['imsi']}@ims.mnc001.mcc001.3gppnetwork.org"
    path, digests = SMALL.format(impi=impi), lab.folder / "digests"
    head = f'GET {path} HTTP/1.1\r\nHost: {HOST}\r\nUser-Agent: 3gpp-gba\r\nX-3GPP-Intended-Identity: "sip:{impi}"\r\n'
    costs: list[list[float]] = [[], []]
    for _ in range(lab.options.repeats):
        authorization = write_digests(lab, node, user, path, digests)
        before = node.process.cpu(), nginx.process.cpu()
        runs = start(lab, node, head + authorization, digests), start(lab, nginx, head)
        for side, server, each, cpu in zip(costs, (node, nginx), runs, before, strict=True):
            done = finish(each)
            side.append((server.process.cpu() - cpu) / done * 1e6)
    return [ratio("Authenticated request by wrk, against nginx", costs[0], costs[1], 1.0, 0.8)]
