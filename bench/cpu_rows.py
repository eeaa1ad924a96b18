"""The rows that compare CPU time for each unit of work."""

import peers
from lab import HOST, LARGE, SMALL, Lab, Server
from measure import Figure, Window, cpu_ratio, ratio, together
from processes import Words, free_ports

from load import requests
from node import NAF, Node, zn_tables

HANDSETS = 2000
HANDSHAKES = ["--reconnect", "--connections", 16]


def alike(lab: Lab, peer: Server, *more: object, path: str = SMALL) -> list[list[Window]]:
    """The same requests to simgate and to a peer."""
    return together(lab, *[(each, requests(lab, each, *more, path=path)) for each in (Node(lab, HANDSETS), peer)])


def beside_nginx(lab: Lab, node: Node, words: Words) -> list[list[Window]]:
    """Other work, beside nginx's proxied requests."""
    nginx = peers.nginx(lab)
    return together(lab, (node, words), (nginx, requests(lab, nginx)))


def request(lab: Lab) -> list[Figure]:
    ours, theirs = sides = alike(lab, peers.nginx(lab))
    generator, nginx = [each.load for each in ours], [each.server for each in theirs]
    return [
        cpu_ratio("Authenticated request, against nginx", sides, 1.0, 0.8),
        ratio("The load generator's own request, against nginx", generator, nginx, None, None),
    ]


def haproxy(lab: Lab) -> list[Figure]:
    return [cpu_ratio("Authenticated request, against HAProxy", alike(lab, peers.haproxy(lab)), 1.0, 0.8)]


def apache(lab: Lab) -> list[Figure]:
    return [cpu_ratio("Authenticated request, against Apache with Digest", alike(lab, peers.apache(lab)))]


def handshake(lab: Lab) -> list[Figure]:
    sides = alike(lab, peers.nginx(lab), *HANDSHAKES)
    return [cpu_ratio("Full handshake and first request, against nginx", sides, 1.1, 0.8)]


def http2(lab: Lab) -> list[Figure]:
    sides = alike(lab, peers.nginx(lab), "--http2", 8, "--connections", 8)
    return [cpu_ratio("HTTP/2 request, against nginx", sides)]


def large(lab: Lab) -> list[Figure]:
    return [cpu_ratio("1 MiB reply, against nginx", alike(lab, peers.nginx(lab), "--connections", 8, path=LARGE))]


def bootstrap(lab: Lab) -> list[Figure]:
    # Enough that at 40,000 a second none passes its burst of 20 challenges.
    node = Node(lab, 2000 * (lab.options.seconds * lab.options.repeats + 3))
    return [cpu_ratio("Durable bootstrap, against an nginx request", beside_nginx(lab, node, node.sign_in), 4, 3)]


def zn(lab: Lab) -> list[Figure]:
    [port] = free_ports(1)
    node = Node(lab, HANDSETS, tables=zn_tables(port))
    words = [f"http://{HOST}", *node.sign_in, "--zn", f"127.0.0.1:{port}", "--zn-peer", NAF, "--zn-service", 2]
    return [cpu_ratio("Zn answer, against an nginx request", beside_nginx(lab, node, words), 1, 0.5)]


def refused(lab: Lab) -> list[Figure]:
    node = Node(lab, HANDSETS)
    sides = beside_nginx(lab, node, requests(lab, node, "--auth", "wrong-digest"))
    return [cpu_ratio("Wrong digest, refused and logged, against an nginx request", sides)]


def psk(lab: Lab) -> list[Figure]:
    shared, certified = Node(lab, HANDSETS, app='auth = ["digest", "psk"]'), Node(lab, HANDSETS)
    sides = together(
        lab,
        (shared, requests(lab, shared, "--auth", "psk", *HANDSHAKES)),
        (certified, requests(lab, certified, *HANDSHAKES)),
    )
    return [cpu_ratio("PSK handshake, against our certificate handshake", sides, 1)]


def redis(lab: Lab) -> list[Figure]:
    store = f'[store]\nsessions = "redis://127.0.0.1:{peers.redis(lab)}"'
    nodes = Node(lab, HANDSETS, tables=store), Node(lab, HANDSETS)
    sides = together(lab, *[(node, requests(lab, node)) for node in nodes])
    return [cpu_ratio("Request with Redis, against without", sides, 1.4)]


def trace(lab: Lab) -> list[Figure]:
    # It follows [admin].
    nodes = Node(lab, HANDSETS), Node(lab, HANDSETS, tables="trace = false")
    sides = together(lab, *[(node, requests(lab, node)) for node in nodes])
    return [cpu_ratio("Request with the console's trace, against without", sides)]
