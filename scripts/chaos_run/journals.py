"""Keeps apart what Redis's asynchronous replication loses, by evidence rather than by time.

A node writes each command to its append-only file before it answers. A deposed primary that had
run ahead of its heir must resynchronise, and then deletes that file; it stays readable here through
a descriptor opened earlier. Replication carries a prefix, so what follows the file's last surviving
ledger entry is all that can have been lost. Nothing else is excused: a write that the proxy
acknowledged but never delivered is in no such file.
"""

import os
import re
import threading
from contextlib import suppress
from typing import Container

from rig import Cluster, wait_until

CONFIG = {"appendonly": "yes", "appendfsync": "no", "auto-aof-rewrite-percentage": 0}
ENTRY = re.compile(rb"(?<=\r\n)entry:[\w.]+(?=\r\n)")


def lost_tail(journal: bytes, survivors: Container[bytes]) -> bytes:
    ends = [match.end() for match in ENTRY.finditer(journal) if match[0] in survivors]
    return journal[ends[-1]:] if ends else journal


class Journals:
    """The nodes' files, from the moment at which this is made."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._descriptors: dict[int, int] = {}
        self._look()
        self._starts = {held: os.fstat(held).st_size for held in self._descriptors.values()}

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(0.2):
            self._look()

    def close(self) -> None:
        for descriptor in self._descriptors.values():
            os.close(descriptor)

    def lost(self, survivors: Container[bytes]) -> bytes:
        """The commands that nodes ran and the cluster then forgot. It must have settled."""
        def rewritten() -> bool:
            states = [node.info("persistence") for node in self._cluster.nodes]
            return all(state["aof_rewrite_in_progress"] == state["aof_rewrite_scheduled"] == "0"
                       for state in states)
        wait_until(rewritten, "the nodes to replace their files")
        deleted = [held for held in self._descriptors.values() if os.fstat(held).st_nlink == 0]
        return b"".join(lost_tail(self._read(held), survivors) for held in deleted)

    def _read(self, descriptor: int) -> bytes:
        start = self._starts.get(descriptor, 0)
        return os.pread(descriptor, os.fstat(descriptor).st_size - start, start)

    def _look(self) -> None:
        for node in self._cluster.nodes:
            for path in node.directory.glob("**/appendonly*.aof"):
                with suppress(FileNotFoundError):
                    descriptor = os.open(path, os.O_RDONLY)
                    inode = os.fstat(descriptor).st_ino
                    if self._descriptors.setdefault(inode, descriptor) != descriptor:
                        os.close(descriptor)
