"""Programs pinned to a core, and what they cost."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

# The words of a command line. Each is passed through `str`, so paths and numbers may be among them.
Arguments = Sequence[object]

RUN_TIMEOUT_SECONDS = 1800
STOP_TIMEOUT_SECONDS = 30
# How much of the end of a program's output is quoted in a failure.
QUOTED_CHARACTERS = 400
# The lines of smaps_rollup that leave out the pages of files, which the kernel can take back.
RESIDENT_FIELDS = ("Pss_Anon:", "Pss_Shmem:")


class Failure(Exception):
    """Why a row has no figure."""


def run(command: Arguments, folder: Path | None = None) -> str:
    """Runs a program to its end, and gives what it printed."""
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=RUN_TIMEOUT_SECONDS)
    if done.returncode != 0:
        program = Path(words[0]).name
        raise Failure(f"{program} failed: {done.stderr.strip()[-QUOTED_CHARACTERS:]}")
    return done.stdout


def free_ports(count: int) -> list[int]:
    """All are held open until the last has been found, so they differ."""
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [int(each.getsockname()[1]) for each in sockets]
    for each in sockets:
        each.close()
    return ports


def free_port() -> int:
    [port] = free_ports(1)
    return port


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def cpu_clock(pid: int) -> int:
    """The id that clock_getcpuclockid gives on Linux. Python has no wrapper for it."""
    cpuclock_sched = 2
    return (~pid << 3) | cpuclock_sched


class Process:
    """A program with its children. Without `piped`, what it prints goes to `log`."""

    def __init__(
        self, command: Arguments, core: int, log: Path, piped: bool = False, env: Mapping[str, str] = os.environ
    ):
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
            if not self._is_running() or time.monotonic() > deadline:
                last_output = self.log.read_text().strip()[-QUOTED_CHARACTERS:]
                raise Failure(f"{self.log.stem} did not get ready: {last_output}")
            time.sleep(0.005)

    def pids(self) -> list[int]:
        pid = self.child.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return [pid, *map(int, children)]

    def cpu(self) -> float:
        """Seconds, user and system, of all threads, including those that have ended."""
        return sum(time.clock_gettime(cpu_clock(pid)) for pid in self.pids())

    def memory(self) -> int:
        """Resident bytes, without the pages of files."""
        total_kib = 0
        for pid in self.pids():
            for line in Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines():
                if line.startswith(RESIDENT_FIELDS):
                    _field, kib, _unit = line.split()
                    total_kib += int(kib)
        return total_kib * 1024

    def stop(self) -> None:
        """Asks it to end, and kills its whole group if it does not."""
        if self._is_running():
            self.child.terminate()
            with suppress(subprocess.TimeoutExpired):
                self.child.wait(STOP_TIMEOUT_SECONDS)
        if self._is_running():
            os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()

    def _is_running(self) -> bool:
        return self.child.poll() is None
