"""One row's temporary folder, with its certificate, its upstream and whatever it starts."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from processes import Failure, Process, Words, free_ports, listens, run

HOST = "xcap.ims.mnc001.mcc001.pub.3gppnetwork.org"
SMALL = "/simservs.ngn.etsi.org/users/sip:{impi}/simservs.xml"
LARGE = "/large"


@dataclass(frozen=True)
class Options:
    binary: Path
    loader: Path
    seconds: int
    repeats: int
    idle: int
    keys: int
    soak: int
    perf: bool
    server_core: int
    load_core: int


@dataclass
class Server:
    process: Process
    port: int
    # What `simgate load` needs to sign in.
    sign_in: Words


@dataclass
class Lab:
    options: Options
    folder: Path
    cleanup: ExitStack
    upstream: int = 0
    seed: str = field(default_factory=lambda: os.urandom(16).hex())
    # Printed below the row.
    notes: list[str] = field(default_factory=list)

    def subfolder(self, name: str) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.folder))
        folder.chmod(0o755)
        return folder

    def start(
        self, command: Words, core: int, log: Path, piped: bool = False, env: Mapping[str, str] = os.environ
    ) -> Process:
        process = Process(command, core, log, piped, env)
        self.cleanup.callback(process.stop)
        return process

    def start_nginx(self, http: str, port: int, core: int) -> Process:
        folder = self.subfolder("nginx")
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        (folder / "nginx.conf").write_text(f"""
            daemon off; worker_processes 1; pid nginx.pid; error_log stderr;
            events {{ worker_connections {self.options.idle + 6000}; }}
            http {{
                {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
                access_log off; keepalive_requests 1000000000; keepalive_timeout 120s;
                {http}
            }}""")
        process = self.start(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"], core, folder / "nginx.log")
        process.wait_until(lambda: listens(port))
        return process


@contextmanager
def open_lab(options: Options) -> Iterator[Lab]:
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="simgate-bench-", dir="/var/tmp")))
        if run(["stat", "--file-system", "--format=%T", folder]).strip() in ("tmpfs", "ramfs"):
            raise Failure("/var/tmp is in memory, so nothing stored there would be durable")
        run([options.loader, "init", folder])
        small = "0123456789abcdef" * 64
        (folder / "small").write_text(small)
        (folder / "large").write_text(small * 1024)
        # Started by root, the peers' workers run as nobody.
        folder.chmod(0o755)
        (folder / "large").chmod(0o644)
        lab = Lab(options, folder, cleanup, upstream=free_ports(1)[0])
        upstream = f"""
            server {{
                listen 127.0.0.1:{lab.upstream} backlog=4096;
                default_type application/xml;
                location / {{ return 200 "{small}"; }}
                location = {LARGE} {{ root {folder}; sendfile on; }}
            }}"""
        lab.start_nginx(upstream, lab.upstream, options.load_core)
        yield lab
