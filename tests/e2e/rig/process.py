"""Child processes that cannot outlive the test run."""

import functools
import os
import re
import signal
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence

from .wait import PATIENCE, wait_until

DIE_WITH_PARENT = ["setpriv", "--pdeathsig", "KILL"]


@functools.lru_cache(maxsize=None)
def _spawner(pid: int) -> ThreadPoolExecutor:
    """The kernel sends the death signal when the parent *thread* ends, so use a lasting one."""
    return ThreadPoolExecutor(1, f"spawner-{pid}")


def run(command: Sequence[object], check: bool = True, timeout: float = 3 * PATIENCE,
        **options: Any) -> "subprocess.CompletedProcess[str]":
    """Runs a command to its end, capturing its output as text."""
    result = subprocess.run([*DIE_WITH_PARENT, *map(str, command)], capture_output=True, text=True,
                            errors="replace", timeout=timeout, **options)
    if check and result.returncode != 0:
        raise AssertionError(f"{command} exited with {result.returncode}:\n"
                             f"{result.stdout[-4000:]}{result.stderr[-4000:]}")
    return result


class Process:
    """A command in the background, with its output captured. `environment` adds to ours."""

    def __init__(self, command: Sequence[object], environment: Optional[Mapping[str, str]] = None,
                 directory: Optional[Path] = None) -> None:
        self.command = [str(word) for word in command]
        self.frozen = False
        self._output = tempfile.TemporaryFile("a+b")
        self._child = _spawner(os.getpid()).submit(lambda: subprocess.Popen(
            DIE_WITH_PARENT + self.command, stdin=subprocess.DEVNULL, stdout=self._output,
            stderr=self._output, env={**os.environ, **(environment or {})}, cwd=directory,
            start_new_session=True)).result()
        self.pid = self._child.pid

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def running(self) -> bool:
        return self._child.poll() is None

    def log(self) -> str:
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def wait_for_log(self, pattern: str, count: int = 1) -> str:
        """Waits until `count` lines match the regular expression, and returns the last of them."""
        def matching() -> list[str]:
            running = self.running
            lines = [line for line in self.log().splitlines() if re.search(pattern, line)]
            assert running or len(lines) >= count, f"exited without {pattern!r}:\n{self.log()}"
            return lines[count - 1:]
        return wait_until(matching, f"a log line that matches {pattern!r}")[0]

    def signal(self, number: int) -> None:
        self._child.send_signal(number)

    def wait_exit(self, timeout: float = PATIENCE) -> int:
        return self._child.wait(timeout)

    def kill(self) -> None:
        """Kills its children too, such as a server's fork."""
        if self.running:
            os.killpg(self.pid, signal.SIGKILL)
        self._child.wait()

    def freeze(self) -> None:
        self.signal(signal.SIGSTOP)
        self.frozen = True
        wait_until(lambda: self._stat()[0] == "T", "the process to stop")

    def thaw(self) -> None:
        self.signal(signal.SIGCONT)
        self.frozen = False

    def memory(self, field: str) -> int:
        """A size from /proc/PID/status, in bytes."""
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def cpu_seconds(self) -> float:
        return sum(map(int, self._stat()[11:13])) / os.sysconf("SC_CLK_TCK")

    def _stat(self) -> list[str]:
        return Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
