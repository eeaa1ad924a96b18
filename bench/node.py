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
    """A running simgate with its own store, and a subscriber for each handset of the load.

    `bsf` and `app` add keys to those tables of its configuration, and `tables` goes at the end. With
    `copy_store_from`, it takes the subscribers of the node in that folder instead of importing its own.
    """

    def __init__(
        self,
        lab: Lab,
        handsets: int,
        *,
        bsf: str = "",
        app: str = "",
        tables: str = "",
        copy_store_from: Path | None = None,
    ):
        self.lab = lab
        self.folder = lab.subfolder("simgate")
        ua_port, ub_port, self.admin_port = free_ports(3)
        self.bsf_url = f"http://127.0.0.1:{ub_port}"
        (self.folder / "simgate.toml").write_text(f"""
            [[certificate]]
            chain = "../server.pem"
            key = "../server.key"
            [hss]
            mcc = "001"
            mnc = "01"
            [bsf]
            names = ["bsf.mnc001.mcc001.pub.3gppnetwork.org"]
            listen = ["{self.bsf_url}"]
            {bsf}
            [proxy]
            listen = ["https://127.0.0.1:{ua_port}"]
            [[proxy.app]]
            host = "{HOST}"
            upstream = "http://127.0.0.1:{lab.upstream_port}"
            service = 2
            assert = "public"
            check = ["intended-identity"]
            {app}
            [admin]
            listen = "127.0.0.1:{self.admin_port}"
            {tables}\n""")

        sims = ["--seed", lab.seed, "--handsets", handsets]
        if copy_store_from:
            shutil.copytree(copy_store_from / "data", self.folder / "data")
        else:
            run([lab.options.loader, "load", *sims, "--write-sims", "sims.csv"], self.folder)
            run([lab.options.binary, "subscriber", "import", "sims.csv"], self.folder)
        super().__init__(self._serve(), ua_port, sign_in=[*sims, "--bsf", self.bsf_url])

    def _is_ready(self) -> bool:
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self.admin_port, timeout=5)) as admin:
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
        """The bytes in its store."""
        return sum(file.stat().st_size for file in (self.folder / "data").rglob("*"))


def zn_tables(port: int) -> str:
    """The configuration that lets NAF ask for keys over Zn on this port."""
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
