"""What goes wrong. Each of the cluster's faults ends with the cluster whole again."""

import random
import threading
import time
from contextlib import contextmanager, suppress
from typing import Any, Callable, Iterator

from rig import Cluster, ReplyError, Server, key_slot, server_is_at_least, wait_until

from .session import HOME_SLOT, MOVING_SLOTS, TAGS, Arena, Change

NODE_TIMEOUT = 1.5
# Replicas stand for election only when a fault lets them: Redis 7.0 loses a half-moved slot's keys
# in a failover, and a busy machine must not set one off.
CONFIG = {"cluster-replica-no-failover": "yes"}


class ClusterFaults:
    def __init__(self, cluster: Cluster, arena: Arena, seed: str) -> None:
        self._cluster = cluster
        self._findings = arena.findings
        self._changes = arena.changes
        self._chance = random.Random(seed)

    def run(self) -> None:
        deck: list[tuple[str, Callable[[str], None]]] = [
            *[("slot moved", self._move)] * 4, ("planned failover", self._hand_over),
            ("primary frozen and thawed", self._freeze), ("primary restarted", self._restart),
            ("primary frozen and replaced", self._freeze_for_good),
            ("primary killed and replaced", self._kill)]
        if server_is_at_least("8.4"):
            deck += [("slot moved atomically", self._move_atomically)] * 4
        self._chance.shuffle(deck)
        for name, fault in deck:
            time.sleep(self._chance.uniform(0.05, 0.3))
            is_move = fault in (self._move, self._move_atomically)
            tag = self._chance.choice(TAGS)
            self._findings.timeline.note(f"{name}: {tag}, on {self._cluster.owner(tag).address}")
            with self._findings.timing(name), self._noting_change(is_move):
                fault(tag)
                self._cluster.wait_settled()
                self._cluster.wait_epochs()
            self._findings.timeline.note(f"whole, with {tag} on {self._cluster.owner(tag).address}")
            self._findings.count(f"faults: {name}")

    @contextmanager
    def _noting_change(self, is_move: bool) -> Iterator[None]:
        owners = {slot: self._cluster.owner(slot) for slot in (HOME_SLOT, *MOVING_SLOTS)}
        began = time.monotonic()
        yield
        ended = time.monotonic()
        slots = {slot for slot, owner in owners.items() if self._cluster.owner(slot) is not owner}
        self._changes.append(Change(slots, is_move, began, ended))

    def _other_than(self, source: Server) -> Server:
        return self._chance.choice([node for node in self._cluster.primaries()
                                    if node is not source])

    def _move_atomically(self, tag: str) -> None:
        # For a while both nodes have the keys, and each write reaches both.
        self._cluster.begin_atomic_move([tag], self._other_than(self._cluster.owner(tag)), True)
        time.sleep(self._chance.uniform(0, 0.3))
        self._cluster.finish_atomic_move([tag])
        self._cluster.wait_replicated()

    def _move(self, tag: str) -> None:
        source = self._cluster.owner(tag)
        self._cluster.begin_move(tag, self._other_than(source))
        # A few keys first, one by one, so that the slot is half moved for a while.
        for key in source.call("CLUSTER", "GETKEYSINSLOT", key_slot(tag), 5):
            self._cluster.migrate(key)
            time.sleep(0.04)
        self._cluster.finish_move(tag)
        # Or the next fault could take moved keys that had been safe on their old shard.
        self._cluster.wait_replicated()

    def _hand_over(self, tag: str) -> None:
        self._cluster.hand_over(self._cluster.replica(tag))

    def _freeze(self, tag: str) -> None:
        victim = self._cluster.owner(tag)
        victim.freeze()
        time.sleep(self._chance.uniform(0.2, 2.5))
        victim.thaw()

    def _restart(self, tag: str) -> None:
        self._cluster.owner(tag).restart()

    def _freeze_for_good(self, tag: str) -> None:
        victim = self._cluster.owner(tag)
        with _election(self._cluster.replica(tag)):
            victim.freeze()
        time.sleep(self._chance.uniform(0, 0.5))
        victim.thaw()

    def _kill(self, tag: str) -> None:
        """Its replica is cut off first, so that replication surely loses something."""
        victim, heir = self._cluster.owner(tag), self._cluster.replica(tag)
        with _election(heir):
            heir.freeze()
            victim.call("CLIENT", "KILL", "TYPE", "replica")
            time.sleep(0.1)
            victim.kill()
            heir.thaw()
        victim.restart()


@contextmanager
def _election(heir: Server) -> Iterator[None]:
    heir.call("CONFIG", "SET", "cluster-replica-no-failover", "no")
    yield
    wait_until(heir.is_primary, f"{heir} to be elected")
    heir.call("CONFIG", "SET", "cluster-replica-no-failover", "yes")


class ProxyFaults:
    """These happen beside the cluster's faults, and so pass over a node that is down."""

    def __init__(self, cluster: Cluster, arena: Arena, seed: str, kills: bool) -> None:
        self._cluster = cluster
        self._arena = arena
        self._chance = random.Random(seed)
        self._kills = kills

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(self._chance.uniform(0.2, 1.2)):
            node = self._chance.choice(self._cluster.nodes)
            if self._kills and self._chance.random() < 0.25:
                with self._arena.findings.timing("proxy killed"):
                    self._kill()
            else:
                with suppress(OSError, ReplyError):
                    self._cut(node)

    def _cut(self, node: Server) -> None:
        with node.connect(timeout=0.5) as connection:
            links = [line.split()[0].removeprefix(b"id=")
                     for line in connection.call("CLIENT", "LIST").splitlines()
                     if b" name=slotwise " in line]
            # Commands pile up on a sleeping node, so that the cut finds some in flight.
            with node.connect(timeout=0.5) as sleeper:
                sleeper.send("DEBUG", "SLEEP", 0.1)
                time.sleep(0.08)
                replies = connection.pipeline(("CLIENT", "KILL", "ID", link) for link in links)
        self._arena.findings.count("faults: link cut", replies.count(1))
        self._arena.findings.timeline.note(f"links cut on {node.address}")

    def _kill(self) -> None:
        proxy = self._arena.proxy
        self._arena.findings.timeline.note(f"freezing proxy {proxy.pid} on and off, to kill it")
        caught = self._catch_between_steps()
        self._arena.killed.add(proxy.process)
        proxy.kill()
        proxy.restart()
        self._arena.findings.timeline.note(f"proxy {proxy.pid} has replaced it")
        self._arena.findings.count("faults: proxy killed")
        self._arena.findings.count("faults: proxy killed, of which in mid-move", caught)

    def _catch_between_steps(self) -> bool:
        """Tries to leave the proxy frozen at a moment when it has one more element in transit."""
        process = self._arena.proxy.process
        earlier = self._in_transit()
        for _ in range(60):
            process.freeze()
            if self._in_transit() - earlier:
                return True
            process.thaw()
            time.sleep(0.01)
        return False

    def _in_transit(self) -> set[bytes]:
        keys = set()
        for node in self._cluster.live_nodes():
            with suppress(OSError, ReplyError), node.connect(timeout=0.2) as connection:
                keys.update(connection.call("KEYS", "__slotwise__:1:{*}:[lrmv]:*"))
        return keys


def recover(arena: Arena) -> int:
    """Runs PROXY RECOVER until it has nothing more to do, and returns how much it brought back."""
    restored = 0

    def finished() -> bool:
        nonlocal restored
        report: list[Any] = arena.proxy.call("PROXY", "RECOVER")
        restored += report[1]
        return not report[1] and not report[3]
    with arena.findings.timing("PROXY RECOVER"):
        wait_until(finished, "PROXY RECOVER to finish", ignoring=(ReplyError,))
    arena.findings.count("elements that PROXY RECOVER brought back", restored)
    return restored
