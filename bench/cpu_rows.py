"""The rows that compare CPU time for each unit of work. A row is a function from a lab to its figures."""

import peers
from lab import HOST, LARGE_PATH, SMALL_PATH, Lab, Server
from measure import Figure, Repeat, Side, cpu_ratio, ratio, together
from processes import Arguments, free_port

from load import requests
from node import NAF, Node, zn_tables

HANDSETS = 2000
# Makes each request open a new connection.
HANDSHAKES = ["--reconnect", "--connections", 16]


def same_requests(lab: Lab, ours: Server, theirs: Server, *more: object, path: str = SMALL_PATH) -> list[list[Repeat]]:
    """Sends the same requests to two servers."""
    sides = [Side(server, requests(lab, server, *more, path=path)) for server in (ours, theirs)]
    return together(lab, *sides)


def against_peer(lab: Lab, peer: Server, *more: object, path: str = SMALL_PATH) -> list[list[Repeat]]:
    """Sends the same requests to a new simgate and to a peer."""
    return same_requests(lab, Node(lab, HANDSETS), peer, *more, path=path)


def beside_nginx(lab: Lab, node: Node, arguments: Arguments) -> list[list[Repeat]]:
    """Gives simgate other work, beside nginx's proxied requests."""
    nginx = peers.nginx(lab)
    return together(lab, Side(node, arguments), Side(nginx, requests(lab, nginx)))


def request(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.nginx(lab))
    ours, theirs = results
    generator_costs = [repeat.load_cost for repeat in ours]
    nginx_costs = [repeat.server_cost for repeat in theirs]
    return [
        cpu_ratio("Authenticated request, against nginx", results, bar=1.0, aim=0.8),
        ratio("The load generator's own request, against nginx", generator_costs, nginx_costs),
    ]


def haproxy(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.haproxy(lab))
    return [cpu_ratio("Authenticated request, against HAProxy", results, bar=1.0, aim=0.8)]


def apache(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.apache(lab))
    return [cpu_ratio("Authenticated request, against Apache with Digest", results)]


def handshake(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.nginx(lab), *HANDSHAKES)
    return [cpu_ratio("Full handshake and first request, against nginx", results, bar=1.1, aim=0.8)]


def http2(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.nginx(lab), "--http2", 8, "--connections", 8)
    return [cpu_ratio("HTTP/2 request, against nginx", results)]


def large(lab: Lab) -> list[Figure]:
    results = against_peer(lab, peers.nginx(lab), "--connections", 8, path=LARGE_PATH)
    return [cpu_ratio("1 MiB reply, against nginx", results)]


def bootstrap(lab: Lab) -> list[Figure]:
    # There are enough handsets that at 40,000 bootstraps a second none passes its burst of 20 challenges.
    run_seconds = lab.options.seconds * lab.options.repeats + 3
    node = Node(lab, 2000 * run_seconds)
    results = beside_nginx(lab, node, node.sign_in)
    return [cpu_ratio("Durable bootstrap, against an nginx request", results, bar=4, aim=3)]


def zn(lab: Lab) -> list[Figure]:
    port = free_port()
    node = Node(lab, HANDSETS, tables=zn_tables(port))
    as_naf = ["--zn", f"127.0.0.1:{port}", "--zn-peer", NAF, "--zn-service", 2]
    results = beside_nginx(lab, node, [f"http://{HOST}", *node.sign_in, *as_naf])
    return [cpu_ratio("Zn answer, against an nginx request", results, bar=1, aim=0.5)]


def refused(lab: Lab) -> list[Figure]:
    node = Node(lab, HANDSETS)
    results = beside_nginx(lab, node, requests(lab, node, "--auth", "wrong-digest"))
    return [cpu_ratio("Wrong digest, refused and logged, against an nginx request", results)]


def psk(lab: Lab) -> list[Figure]:
    with_psk = Node(lab, HANDSETS, app='auth = ["digest", "psk"]')
    with_certificate = Node(lab, HANDSETS)
    results = together(
        lab,
        Side(with_psk, requests(lab, with_psk, "--auth", "psk", *HANDSHAKES)),
        Side(with_certificate, requests(lab, with_certificate, *HANDSHAKES)),
    )
    return [cpu_ratio("PSK handshake, against our certificate handshake", results, bar=1)]


def redis(lab: Lab) -> list[Figure]:
    redis_port = peers.redis(lab)
    with_redis = Node(lab, HANDSETS, tables=f'[store]\nsessions = "redis://127.0.0.1:{redis_port}"')
    without = Node(lab, HANDSETS)
    results = same_requests(lab, with_redis, without)
    return [cpu_ratio("Request with Redis, against without", results, bar=1.4)]


def trace(lab: Lab) -> list[Figure]:
    with_trace = Node(lab, HANDSETS)
    # `tables` follows [admin], so this key lands there.
    without = Node(lab, HANDSETS, tables="trace = false")
    results = same_requests(lab, with_trace, without)
    return [cpu_ratio("Request with the console's trace, against without", results)]
