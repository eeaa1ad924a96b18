"""One row's temporary folder, with its certificate, its upstream and whatever it starts."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from processes import Arguments, Failure, Process, free_port, listens, run

HOST = "xcap.ims.mnc001.mcc001.pub.3gppnetwork.org"
# The upstream answers the first with 1 KiB, and the second with 1 MiB.
SMALL_PATH = "/simservs.ngn.etsi.org/users/sip:{impi}/simservs.xml"
LARGE_PATH = "/large"
SMALL_BODY = "0123456789abcdef" * 64


@dataclass(frozen=True)
class Options:
    """The command line, with the binaries and cores that were chosen. `--help` describes the rest."""

    # The simgate that is measured, and the one that makes the load.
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
    """A proxy to be measured: simgate, or one of its peers."""

    process: Process
    port: int
    # What `simgate load` needs to sign in.
    sign_in: Arguments


@dataclass
class Lab:
    """All that one row works with. Whatever is started through it is stopped when the row ends."""

    options: Options
    folder: Path
    cleanup: ExitStack
    upstream_port: int = 0
    # The simulated cards are derived from it.
    seed: str = field(default_factory=lambda: os.urandom(16).hex())
    # Printed below the table.
    notes: list[str] = field(default_factory=list)

    def subfolder(self, name: str) -> Path:
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=self.folder))
        folder.chmod(0o755)
        return folder

    def start(
        self, command: Arguments, core: int, log: Path, piped: bool = False, env: Mapping[str, str] = os.environ
    ) -> Process:
        process = Process(command, core, log, piped, env)
        self.cleanup.callback(process.stop)
        return process

    def start_nginx(self, http: str, port: int, core: int) -> Process:
        """Starts nginx with `http` inside its block of that name, and waits until it listens on `port`."""
        folder = self.subfolder("nginx")
        kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        temp_paths = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (folder / "nginx.conf").write_text(f"""
            daemon off; worker_processes 1; pid nginx.pid; error_log stderr;
            events {{ worker_connections {self.options.idle + 6000}; }}
            http {{
                {temp_paths}
                access_log off; keepalive_requests 1000000000; keepalive_timeout 120s;
                {http}
            }}""")
        command = ["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        process = self.start(command, core, folder / "nginx.log")
        process.wait_until(lambda: listens(port))
        return process


@contextmanager
def open_lab(options: Options) -> Iterator[Lab]:
    with ExitStack() as cleanup:
        temporary = tempfile.TemporaryDirectory(prefix="simgate-bench-", dir="/var/tmp")
        folder = Path(cleanup.enter_context(temporary))
        file_system = run(["stat", "--file-system", "--format=%T", folder]).strip()
        if file_system in ("tmpfs", "ramfs"):
            raise Failure("/var/tmp is in memory, so nothing stored there would be durable")

        # This makes the CA and the server's certificate.
        run([options.loader, "init", folder])
        (folder / "small").write_text(SMALL_BODY)
        (folder / "large").write_text(SMALL_BODY * 1024)
        # Started by root, the peers' workers run as nobody.
        folder.chmod(0o755)
        (folder / "large").chmod(0o644)

        lab = Lab(options, folder, cleanup, upstream_port=free_port())
        start_upstream(lab)
        yield lab


def start_upstream(lab: Lab) -> None:
    """Starts the application behind every proxy. It is on the load's core, so it takes no time from them."""
    server = f"""
            server {{
                listen 127.0.0.1:{lab.upstream_port} backlog=4096;
                default_type application/xml;
                location / {{ return 200 "{SMALL_BODY}"; }}
                location = {LARGE_PATH} {{ root {lab.folder}; sendfile on; }}
            }}"""
    lab.start_nginx(server, lab.upstream_port, lab.options.load_core)
