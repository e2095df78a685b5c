"""One round: set up, act under faults, heal, and check."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, Callable, Sequence

from rig import Cluster

from . import elements, faults, journals, ledger
from .session import TAGS, Arena

WRITERS = 6
HANDLERS = [elements.ListMover, elements.ListMover, elements.SetMover, elements.Renamer,
            elements.Producer, elements.Consumer, elements.Consumer]
READERS = {b"list": ("LRANGE", 0, -1), b"set": ("SMEMBERS",), b"string": ("MGET",)}
Task = Callable[[threading.Event], None]


def start_cluster() -> Cluster:
    return Cluster(replicas=1, node_timeout=faults.NODE_TIMEOUT,
                   config={**faults.CONFIG, **journals.CONFIG})


def read_everything(cluster: Cluster) -> dict[bytes, list[bytes]]:
    """Straight from the nodes, so that the proxy has no part in its own check."""
    data = {}
    for node in cluster.primaries():
        with node.connect() as connection:
            for key in connection.call("KEYS", "*"):
                reader: Any = READERS.get(connection.call("TYPE", key))
                # A claim on a helper key may expire at any moment.
                data[key] = connection.call(reader[0], key, *reader[1:]) if reader else []
    return data


class Round:
    def __init__(self, cluster: Cluster, arena: Arena, seed: int, number: int) -> None:
        self._cluster = cluster
        self._arena = arena
        self._prefix = f"round{number}."
        seeds = (f"{seed}.{number}.{actor}" for actor in itertools.count())
        self._writers = [ledger.Writer(arena, self._prefix, next(seeds), name)
                         for name in range(WRITERS)]
        self._handlers = [kind(arena, self._prefix, next(seeds), name)
                          for name, kind in enumerate(HANDLERS)]
        self._accounts = [handler.account for handler in self._handlers]

    def play(self, main: Callable[[], object], beside: Sequence[Task] = ()) -> None:
        """The actors and the tasks `beside` them run for as long as `main` does."""
        self._set_up()
        with closing(journals.Journals(self._cluster)) as files:
            stop = threading.Event()
            tasks = [files.run, *beside, *(actor.run for actor in self._writers + self._handlers)]
            with ThreadPoolExecutor(len(tasks)) as pool:
                running = [pool.submit(task, stop) for task in tasks]
                try:
                    main()
                finally:
                    stop.set()
                for task in running:
                    task.result()
            restored = faults.recover(self._arena)
            with self._arena.findings.timing("check"):
                self._cluster.wait_settled()
                self._check(files, restored)

    def _set_up(self) -> None:
        self._cluster.flush()
        for tag in TAGS:
            name = ledger.label(self._prefix, tag)
            self._cluster.owner(name).call("SET", name, name)
        for family, command in (("list", "RPUSH"), ("set", "SADD")):
            stock = elements.stock(self._prefix, family)
            for key, element in zip(itertools.cycle(elements.keys_of(self._prefix, family)), stock):
                self._cluster.owner(key).call(command, key, element)
            self._accounts.append(elements.Account(family, set(stock)))
        self._cluster.wait_replicated()

    def _check(self, files: journals.Journals, restored: int) -> None:
        findings = self._arena.findings
        data = read_everything(self._cluster)
        survivors = {entry for key, items in data.items() if b"ledger" in key for entry in items}
        lost = files.lost(survivors)
        lost_entries = set(journals.ENTRY.findall(lost))
        for writer in self._writers:
            for key, history in writer.histories.items():
                ledger.check_list(history, data.get(key.encode(), []), lost_entries, findings)
            ledger.check_blocks(writer, survivors)
        for family in sorted({account.family for account in self._accounts}):
            start = (self._prefix + family).encode()
            final = [item for key, items in data.items() if key.startswith(start) for item in items]
            elements.check_family((each for each in self._accounts if each.family == family),
                                  final, lost, restored, findings)
        findings.count("rounds")
