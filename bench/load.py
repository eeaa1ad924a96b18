"""Drives `simgate load`, and reads the server's cost each time that it tells of its progress."""

import json
import os
import signal
import threading
import time
from dataclasses import dataclass
from typing import Any

from lab import HOST, LARGE_PATH, SMALL_PATH, Lab, Server
from processes import Arguments, Failure

# Ends a load whose harness has died.
DEFAULT_DURATION = ["--duration", "1h"]
# The error by which `simgate load` reports a request that it could not send in time.
BACKLOG_ERROR = "it was over a second late and still had no free connection"
# Reading a server's memory holds it up, so that is done only in these phases, outside the run.
PHASES_WITH_MEMORY = ("connecting", "holding")


@dataclass(frozen=True)
class Sample:
    """The totals at one line of progress."""

    phase: str
    time: float
    done: int
    server_cpu: float
    load_cpu: float
    # The server's, or zero outside PHASES_WITH_MEMORY.
    memory: int


def requests(lab: Lab, server: Server, *more: object, path: str = SMALL_PATH) -> Arguments:
    """The arguments with which `simgate load` sends XCAP requests to a server, and checks each reply's body."""
    expected_body = lab.folder / ("large" if path == LARGE_PATH else "small")
    return [
        f"https://{HOST}:{server.port}{path}",
        *["--resolve", f"{HOST}:{server.port}:127.0.0.1"],
        *["--cacert", lab.folder / "ca.pem"],
        *["-H", 'X-3GPP-Intended-Identity: "sip:{impi}"'],
        *["--expect", expected_body],
        *server.sign_in,
        *more,
    ]


class Load:
    """A running `simgate load`, with a thread that takes a sample for each line of its progress."""

    def __init__(self, lab: Lab, server: Server, arguments: Arguments):
        self.server = server
        self.samples: list[Sample] = []
        self._messages: list[str] = []

        command = [lab.options.loader, "load", "--json", *arguments]
        if "--duration" not in arguments:
            command += DEFAULT_DURATION
        env = {**os.environ, "SIMGATE_PASSWORD": lab.seed}
        self._process = lab.start(command, lab.options.load_core, lab.folder / "load.log", piped=True, env=env)
        self._reader = threading.Thread(target=self._read_progress, daemon=True)
        self._reader.start()

    def _read_progress(self) -> None:
        for line in self._process.child.stderr or []:
            try:
                self.samples.append(self._sample(json.loads(line)))
            except ValueError:
                self._messages.append(line.strip())
            except OSError as error:
                self._messages.append(f"a process has gone: {error}")

    def _sample(self, progress: Any) -> Sample:
        phase = progress["phase"]
        server_cpu = self.server.process.cpu()
        load_cpu = self._process.cpu()
        memory = self.server.process.memory() if phase in PHASES_WITH_MEMORY else 0
        return Sample(phase, time.monotonic(), progress["ok"], server_cpu, load_cpu, memory)

    def during(self, phase: str) -> list[Sample]:
        return [sample for sample in self.samples if sample.phase == phase]

    def wait_for(self, phase: str, samples: int = 1) -> None:
        """Waits until there are that many samples of a phase."""
        while len(self.during(phase)) < samples:
            self._reader.join(0.01)
            if not self._reader.is_alive() and len(self.during(phase)) < samples:
                # If the load has a cause to give, this raises it.
                self.report()
                raise Failure(f"the load ended before {phase}")

    def interrupt(self) -> None:
        self._process.child.send_signal(signal.SIGINT)

    def report(self, may_lag: bool = False) -> Any:
        """Waits for the end. Any error fails the row, but for a backlog that `may_lag` expects."""
        self._reader.join()
        output = "".join(self._process.child.stdout or [])
        report = json.loads(output or "{}")
        errors = report.get("errors", {})

        has_succeeded = self._process.child.wait() == 0
        has_only_lagged = may_lag and list(errors) == [BACKLOG_ERROR]
        if report and (has_succeeded or has_only_lagged):
            return report
        causes = [f"{count} times: {cause}" for cause, count in errors.items()] or self._messages[-2:]
        raise Failure(f"loading {self.server.process.log.stem}: {'; '.join(causes)}")
