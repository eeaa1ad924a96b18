"""Programs pinned to a core, and what they cost."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

Words = Sequence[object]


class Failure(Exception):
    """Why a row has no figure."""


def run(command: Words, folder: Path | None = None) -> str:
    done = subprocess.run([str(word) for word in command], cwd=folder, capture_output=True, text=True, timeout=1800)
    if done.returncode != 0:
        raise Failure(f"{Path(str(command[0])).name} failed: {done.stderr.strip()[-400:]}")
    return done.stdout


def free_ports(count: int) -> list[int]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [int(each.getsockname()[1]) for each in sockets]
    for each in sockets:
        each.close()
    return ports


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Process:
    """A program with its children. Without `piped`, what it prints goes to `log`."""

    def __init__(self, command: Words, core: int, log: Path, piped: bool = False, env: Mapping[str, str] = os.environ):
        self.log = log
        with log.open("w") as file:
            output = subprocess.PIPE if piped else file.fileno()
            self.child = subprocess.Popen(
                ["taskset", "-c", str(core), *map(str, command)],
                cwd=log.parent,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                text=True,
                process_group=0,
            )

    def wait_until(self, is_ready: Callable[[], bool], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not is_ready():
            if self.child.poll() is not None or time.monotonic() > deadline:
                raise Failure(f"{self.log.stem} did not get ready: {self.log.read_text().strip()[-400:]}")
            time.sleep(0.005)

    def pids(self) -> list[int]:
        pid = self.child.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def cpu(self) -> float:
        """Seconds, user and system, of all threads, including those that have ended."""
        # The id that clock_getcpuclockid gives on Linux; Python has no wrapper for it.
        return sum(time.clock_gettime(~pid << 3 | 2) for pid in self.pids())

    def memory(self) -> int:
        """Resident bytes, without the pages of files, which the kernel can take back."""
        lines = [line for pid in self.pids() for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()]
        return sum(int(line.split()[1]) << 10 for line in lines if line.startswith(("Pss_Anon:", "Pss_Shmem:")))

    def stop(self) -> None:
        if self.child.poll() is None:
            self.child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(30)
        if self.child.poll() is None:
            os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()
