"""simgate, with its default configuration and an XCAP application that asserts and checks identities."""

import http.client
import shutil
import time
from contextlib import closing
from pathlib import Path

from lab import HOST, Lab, Server
from processes import Process, free_ports, run

NAF = "naf.example.org"


class Node(Server):
    """`bsf` and `app` add keys to those tables, and `tables` adds whole ones. `like` lends its subscribers."""

    def __init__(
        self, lab: Lab, handsets: int, bsf: str = "", app: str = "", tables: str = "", like: Path | None = None
    ):
        self.lab, self.folder = lab, lab.subfolder("simgate")
        port, self.ub, self.admin = free_ports(3)
        (self.folder / "simgate.toml").write_text(f"""
            [[certificate]]
            chain = "../server.pem"
            key = "../server.key"
            [hss]
            mcc = "001"
            mnc = "01"
            [bsf]
            names = ["bsf.mnc001.mcc001.pub.3gppnetwork.org"]
            listen = ["http://127.0.0.1:{self.ub}"]
            {bsf}
            [proxy]
            listen = ["https://127.0.0.1:{port}"]
            [[proxy.app]]
            host = "{HOST}"
            upstream = "http://127.0.0.1:{lab.upstream}"
            service = 2
            assert = "public"
            check = ["intended-identity"]
            {app}
            [admin]
            listen = "127.0.0.1:{self.admin}"
            {tables}\n""")
        sims = ["--seed", lab.seed, "--handsets", handsets]
        if like:
            shutil.copytree(like / "data", self.folder / "data")
        else:
            run([lab.options.loader, "load", *sims, "--write-sims", "sims.csv"], self.folder)
            run([lab.options.binary, "subscriber", "import", "sims.csv"], self.folder)
        super().__init__(self._serve(), port, [*sims, "--bsf", f"http://127.0.0.1:{self.ub}"])

    def _is_ready(self) -> bool:
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self.admin, timeout=5)) as admin:
                admin.request("GET", "/readyz")
                return admin.getresponse().status == 200
        except OSError:
            return False

    def _serve(self) -> Process:
        options = self.lab.options
        process = self.lab.start([options.binary, "serve"], options.server_core, self.folder / "simgate.log")
        process.wait_until(self._is_ready)
        return process

    def restart(self) -> float:
        """The seconds from starting the new process to its being ready."""
        self.process.stop()
        start = time.monotonic()
        self.process = self._serve()
        return time.monotonic() - start

    def disk(self) -> int:
        return sum(file.stat().st_size for file in (self.folder / "data").rglob("*"))


def zn_tables(port: int) -> str:
    return f"""
        [[bsf.naf]]
        peer = "{NAF}"
        hosts = ["{HOST}"]
        services = [2]
        impi = true
        [diameter]
        host = "bsf.example.org"
        realm = "example.org"
        listen = ["tcp://127.0.0.1:{port}"]
        peer = [{{ host = "{NAF}", realm = "example.org", from = ["127.0.0.1"] }}]"""
