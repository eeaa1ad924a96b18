"""Drives `simgate load`, and reads the server's cost each time that it tells of its progress."""

import json
import os
import signal
import threading
import time
from dataclasses import dataclass
from typing import Any

from lab import HOST, LARGE, SMALL, Lab, Server
from processes import Failure, Words

# Ends a load whose harness has died.
LONGEST = ["--duration", "1h"]
LATE = "it was over a second late and still had no free connection"


@dataclass(frozen=True)
class Sample:
    phase: str
    time: float
    done: int
    server_cpu: float
    load_cpu: float
    # Only outside the run, since reading it holds up the server.
    memory: int


def requests(lab: Lab, server: Server, *more: object, path: str = SMALL) -> Words:
    return [
        f"https://{HOST}:{server.port}{path}",
        *["--resolve", f"{HOST}:{server.port}:127.0.0.1", "--cacert", lab.folder / "ca.pem"],
        *["-H", 'X-3GPP-Intended-Identity: "sip:{impi}"'],
        *["--expect", lab.folder / ("large" if path == LARGE else "small")],
        *server.sign_in,
        *more,
    ]


class Load:
    def __init__(self, lab: Lab, server: Server, words: Words):
        self.server = server
        self.samples: list[Sample] = []
        self._complaints: list[str] = []
        command = [lab.options.loader, "load", "--json", *words, *([] if "--duration" in words else LONGEST)]
        env = {**os.environ, "SIMGATE_PASSWORD": lab.seed}
        self._process = lab.start(command, lab.options.load_core, lab.folder / "load.log", piped=True, env=env)
        self._reader = threading.Thread(target=self._follow, daemon=True)
        self._reader.start()

    def _follow(self) -> None:
        for line in self._process.child.stderr or []:
            try:
                progress, server = json.loads(line), self.server.process
                phase = progress["phase"]
                costs = server.cpu(), self._process.cpu(), server.memory() if phase in ("connecting", "holding") else 0
                self.samples.append(Sample(phase, time.monotonic(), progress["ok"], *costs))
            except ValueError:
                self._complaints.append(line.strip())
            except OSError as error:
                self._complaints.append(f"a process has gone: {error}")

    def during(self, phase: str) -> list[Sample]:
        return [sample for sample in self.samples if sample.phase == phase]

    def reach(self, phase: str, samples: int = 1) -> "Load":
        while len(self.during(phase)) < samples:
            self._reader.join(0.01)
            if not self._reader.is_alive() and len(self.during(phase)) < samples:
                self.report()
                raise Failure(f"the load ended before {phase}")
        return self

    def interrupt(self) -> "Load":
        self._process.child.send_signal(signal.SIGINT)
        return self

    def report(self, may_lag: bool = False) -> Any:
        """Waits for the end. Any error fails the row, but for a backlog that `may_lag` expects."""
        self._reader.join()
        report = json.loads("".join(self._process.child.stdout or []) or "{}")
        has_only_lagged = may_lag and [LATE] == list(report.get("errors", {}))
        if self._process.child.wait() != 0 and not has_only_lagged or not report:
            causes = [f"{count} times: {cause}" for cause, count in report.get("errors", {}).items()]
            raise Failure(f"loading {self.server.process.log.stem}: {'; '.join(causes or self._complaints[-2:])}")
        return report
