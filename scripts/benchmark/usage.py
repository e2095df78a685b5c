"""What a process has used, read from /proc."""

import ctypes
import os
import time
from pathlib import Path

LIBC = ctypes.CDLL(None)


def family(pid: int) -> list[int]:
    """The process and all its descendants, since a peer's command may be a wrapper."""
    parents: dict[int, list[int]] = {}
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            parent = int((entry / "stat").read_text().rpartition(")")[2].split()[1])
        except (OSError, IndexError):
            continue
        parents.setdefault(parent, []).append(int(entry.name))
    found = [pid]
    for member in found:
        found += parents.get(member, [])
    return found


class Usage:
    """Sums over a process and the descendants that it has when this is made."""

    def __init__(self, pid: int) -> None:
        self.pids = family(pid)

    def cpu_seconds(self) -> float:
        """User and system time of all threads, from the scheduler's nanosecond count."""
        total = 0.0
        for pid in self.pids:
            clock = ctypes.c_int()
            error = LIBC.clock_getcpuclockid(pid, ctypes.byref(clock))
            if error:
                raise OSError(error, f"process {pid} is gone")
            total += time.clock_gettime(clock.value)
        return total

    def resident_bytes(self) -> int:
        return self._status("VmRSS")

    def peak_bytes(self) -> int:
        return self._status("VmHWM")

    def pin(self, cores: set[int]) -> None:
        for pid in self.pids:
            for thread in Path(f"/proc/{pid}/task").iterdir():
                os.sched_setaffinity(int(thread.name), cores)

    def _status(self, field: str) -> int:
        return sum(
            int(line.split()[1]) * 1024
            for pid in self.pids
            for line in Path(f"/proc/{pid}/status").read_text().splitlines()
            if line.startswith(field + ":")
        )
