"""A real Redis Cluster on loopback."""

import binascii
import itertools
import time
from contextlib import suppress
from typing import Any, Mapping, NamedTuple, Optional, Sequence, Union

from .certificates import Certificates
from .connection import ReplyError, Word, to_bytes
from .endpoint import parse_info
from .server import Server, server_is_at_least
from .wait import PATIENCE, wait_until

SLOTS = 16384
# Redis gives a planned failover up after this long.
HANDOVER_SECONDS = 5
KeyOrSlot = Union[str, bytes, int]


def key_slot(key: KeyOrSlot) -> int:
    if isinstance(key, int):
        return key
    name = to_bytes(key)
    tag, closed, _ = name.partition(b"{")[2].partition(b"}")
    return binascii.crc_hqx(tag if tag and closed else name, 0) % SLOTS


class Entry(NamedTuple):
    """What one node believes of another."""
    primary: str
    failed: bool
    slots: tuple[range, ...]
    hostname: str


def _view(node: Server) -> dict[str, Entry]:
    view = {}
    for line in node.call("CLUSTER", "NODES").decode().splitlines():
        fields = line.split()
        spans = (span.split("-") for span in fields[8:] if not span.startswith("["))
        if "handshake" not in fields[2]:
            view[fields[0]] = Entry(fields[3], "fail" in fields[2],
                                    tuple(range(int(s[0]), int(s[-1]) + 1) for s in spans),
                                    (fields[1] + ",").split(",")[1])
    return view


class Cluster:
    """`nodes` starts as the primaries in slot order, then their replicas in the same order.

    `replicas` is per primary, `node_timeout` is in seconds, and `host` may be a list that the
    nodes take in turn. With `form=False` the nodes run but have no slots or peers until form().
    """

    def __init__(self, primaries: int = 3, replicas: int = 0, *,
                 config: Optional[Mapping[str, object]] = None, password: Optional[str] = None,
                 tls: Optional[Certificates] = None, node_timeout: float = 3.0,
                 host: Union[str, Sequence[str]] = "127.0.0.1", form: bool = True) -> None:
        self.password = password
        self.tls = tls
        self.nodes: list[Server] = []
        self._primary_count = primaries
        self._hosts = itertools.cycle([host] if isinstance(host, str) else host)
        self._moves: dict[int, tuple[Server, Server]] = {}
        self._config = {
            "cluster-enabled": "yes", "cluster-node-timeout": int(node_timeout * 1000),
            "cluster-replica-validity-factor": 0,
            **({"cluster-allow-replica-migration": "no"} if server_is_at_least("6.2") else {}),
            # CLUSTER SLOTS lists a replica only once something has been replicated to it.
            "repl-ping-replica-period": 1, **(config or {})}
        try:
            for node in [self._spawn() for _ in range(primaries * (1 + replicas))]:
                node.wait_ready()
            if form:
                self.form()
        except BaseException:
            self.stop()
            raise

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        for node in self.nodes:
            node.stop()

    def form(self) -> None:
        count = self._primary_count
        for index, node in enumerate(self.nodes):
            node.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1)
            if index < count:
                slots = range(round(index * SLOTS / count), round((index + 1) * SLOTS / count))
                node.call("CLUSTER", "ADDSLOTS", *slots)
        self.introduce()
        for index, node in enumerate(self.nodes[count:]):
            self._replicate(node, self.nodes[index % count])
        self.wait_settled()

    @property
    def seeds(self) -> list[str]:
        return [node.address for node in self.nodes]

    def live_nodes(self) -> list[Server]:
        return [node for node in self.nodes if node.alive]

    def primaries(self) -> list[Server]:
        """The nodes that own slots now, by their lowest slot."""
        view = self._current_view()
        owners = [node for node in self.nodes if node.id in view and view[node.id].slots]
        return sorted(owners, key=lambda node: view[node.id].slots[0].start)

    def owner(self, key: KeyOrSlot) -> Server:
        slot = key_slot(key)
        for node_id, entry in self._current_view().items():
            if any(slot in span for span in entry.slots):
                return next(node for node in self.nodes if node.id == node_id)
        raise LookupError(f"slot {slot} has no owner")

    def replicas_of(self, primary: Server) -> list[Server]:
        return [node for node in self.live_nodes() if _view(node)[node.id].primary == primary.id]

    def replica(self, key: KeyOrSlot) -> Server:
        return self.replicas_of(self.owner(key))[0]

    def call_all(self, *words: Word) -> list[Any]:
        return [node.call(*words) for node in self.live_nodes()]

    def calls(self, command: str) -> int:
        """Summed over the live nodes. A replica counts the writes that it is sent, too."""
        return sum(node.calls(command) for node in self.live_nodes())

    def errors(self, code: str) -> int:
        return sum(node.errors(code) for node in self.live_nodes())

    def flush(self) -> None:
        for node in self.primaries():
            node.call("FLUSHALL")

    def failover(self, key: KeyOrSlot, wait: bool = True) -> Server:
        """Promotes and returns a replica of the key's owner. With no `wait`, only asks it once."""
        replica = self.replica(key)
        if wait:
            self.hand_over(replica)
            self.wait_settled()
        else:
            self.ask_to_take_over(replica)
        return replica

    def wait_linked(self) -> None:
        """A greeting replaces two nodes' bus link, and what they send meanwhile is lost."""
        wait_until(self._bus_is_whole, "the nodes to be linked")

    def ask_to_take_over(self, replica: Server) -> None:
        # Or the replica refuses, or loses votes and may not stand again for four node timeouts.
        self.wait_linked()
        wait_until(lambda: replica.is_primary() or replica.call("CLUSTER", "FAILOVER"),
                   f"{replica} to agree to a failover", ignoring=(ReplyError,))

    def hand_over(self, replica: Server) -> None:
        """A planned failover, which does not wait for the others to agree."""
        def promoted() -> bool:
            self.ask_to_take_over(replica)
            with suppress(AssertionError):
                return wait_until(replica.is_primary, timeout=HANDOVER_SECONDS + 1)
            return False
        wait_until(promoted, f"{replica} to be promoted")

    def take_over(self, replica: Server) -> None:
        """Promotes a replica with no election, and does not wait for the others to agree."""
        # A restarted replica has its primary's epoch, and takes no new one while that is highest.
        other = next(node for node in self.primaries()
                     if node.alive and node.id != _view(replica)[replica.id].primary)
        other.call("CLUSTER", "BUMPEPOCH")
        wait_until(lambda: _epoch(replica, "current") >= _epoch(other, "my"), "the epoch to spread")
        replica.call("CLUSTER", "FAILOVER", "TAKEOVER")

    def begin_move(self, key: KeyOrSlot, target: Server) -> None:
        slot, source = key_slot(key), self.owner(key)
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.id)
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target.id)
        self._moves[slot] = source, target

    def migrate(self, *keys: Union[str, bytes]) -> None:
        """Carries keys of one slot over, between begin_move and finish_move."""
        source, target = self._moves[key_slot(keys[0])]
        credentials = ["AUTH", self.password] if self.password else []
        source.call("MIGRATE", target.host, target.port, "", 0, int(PATIENCE * 1000),
                    *credentials, "KEYS", *keys)

    def finish_move(self, key: KeyOrSlot) -> None:
        """Migrates the keys that are left, and tells every primary of the new owner."""
        slot = key_slot(key)
        source, target = self._moves[slot]
        while keys := source.call("CLUSTER", "GETKEYSINSLOT", slot, 1000):
            self.migrate(*keys)
        others = [node for node in self.primaries() if node.alive and node not in (source, target)]
        # The target takes a new epoch only if it knows its own not to be the highest. Were it
        # unaware of the source's, the source's stale claim to the slot would win.
        wait_until(lambda: _epoch(target, "current") >= _epoch(source, "my"), "the epoch to spread")
        for node in (target, source, *others):
            node.call("CLUSTER", "SETSLOT", slot, "NODE", target.id)
        del self._moves[slot]

    def move_slot(self, key: KeyOrSlot, target: Server) -> None:
        self.begin_move(key, target)
        self.finish_move(key)

    def begin_atomic_move(self, keys: Sequence[KeyOrSlot], target: Server,
                          held: bool = False) -> None:
        """Of slots that have one owner. When `held`, the target gets their keys and writes, but
        does not take over before finish_atomic_move."""
        slots = sorted(set(map(key_slot, keys)))
        source = self.owner(slots[0])
        ranges = [end for slot in slots for end in (slot, slot)]
        _hold_handover(source, held)
        # Redis refuses while either node is still deleting those slots' keys.
        node = source if server_is_at_least("Valkey 9.0") else target
        words: list[Word] = ["MIGRATESLOTS", "SLOTSRANGE", *ranges, "NODE", target.id] \
            if server_is_at_least("Valkey 9.0") else ["MIGRATION", "IMPORT", *ranges]
        wait_until(lambda: node.call("CLUSTER", *words), "the migration to be accepted",
                   ignoring=(ReplyError,))
        self._moves[slots[0]] = source, target

    def finish_atomic_move(self, keys: Sequence[KeyOrSlot]) -> None:
        """Until every live node knows of the new owner."""
        slot = min(map(key_slot, keys))
        source, target = self._moves.pop(slot)
        _hold_handover(source, False)
        wait_until(lambda: all(any(slot in span for span in _view(node)[target.id].slots)
                               for node in self.live_nodes()), f"{target} to take slot {slot}")

    def move_atomically(self, keys: Sequence[KeyOrSlot], target: Server) -> None:
        self.begin_atomic_move(keys, target)
        self.finish_atomic_move(keys)

    def add_node(self, replica_of: Optional[Server] = None) -> Server:
        """Adds a replica, or else a primary with no slots."""
        node = self._spawn()
        node.wait_ready()
        self.introduce()
        if replica_of:
            self._replicate(node, replica_of)
        self.wait_settled()
        return node

    def remove_node(self, node: Server) -> None:
        """Stops a node that has no slots or replicas, and has the others forget it."""
        node.stop()
        self.nodes.remove(node)
        for other in self.live_nodes():
            with other.connect() as connection:
                # Newer servers tell one another, so this one may have forgotten already.
                reply = connection.attempt("CLUSTER", "FORGET", node.id)
                assert reply == b"OK" or "Unknown node" in str(reply), reply

    def introduce(self) -> None:
        """Has every node greet every other, which spreads news much sooner than gossip does."""
        nodes = self.live_nodes()
        for node in nodes:
            with node.connect() as connection:
                connection.pipeline(("CLUSTER", "MEET", other.host, other.port)
                                    for other in nodes if other is not node)

    def wait_settled(self) -> None:
        """Until the live nodes agree, live nodes own every slot, and replicas are in sync."""
        greeted = time.monotonic() - 0.7

        def settled() -> bool:
            nonlocal greeted
            try:
                self._check_settled()
            except AssertionError:
                if time.monotonic() - greeted > 1:
                    self.introduce()
                    greeted = time.monotonic()
                raise
            return True
        wait_until(settled, "the cluster to settle", ignoring=(AssertionError, OSError, ReplyError))

    def wait_epochs(self) -> None:
        """Until no epoch is still spreading or in dispute, which could undo the next change."""
        def agreed() -> bool:
            own = [_epoch(node, "my") for node in self.primaries() if node.alive]
            current = {_epoch(node, "current") for node in self.live_nodes()}
            if len(current) == 1 and len(set(own)) == len(own):
                return True
            self.introduce()
            time.sleep(0.2)
            return False
        wait_until(agreed, "the epochs to settle")

    def wait_replicated(self) -> None:
        """Until every live replica has all that its primary has now."""
        for primary in self.primaries():
            if primary.alive:
                offset = int(primary.info("replication")["master_repl_offset"])
                for replica in self.replicas_of(primary):
                    wait_until(lambda: replica.call("ROLE")[4] >= offset, f"{replica} to catch up")

    def _check_settled(self) -> None:
        nodes = self.live_nodes()
        for node in nodes:
            state = parse_info(node.call("CLUSTER", "INFO"))["cluster_state"]
            assert state == "ok", f"{node} finds the cluster down"
        views = [_view(node) for node in nodes]
        live = {node.id: view[node.id] for node, view in zip(nodes, views)}
        serving = {node_id for node_id, entry in live.items()
                   if entry.slots or (entry.primary in live and live[entry.primary].slots)}
        for node, view in zip(nodes, views):
            for node_id, entry in live.items():
                assert view.get(node_id) == entry, f"{node} sees {view.get(node_id)}, not {entry}"
            assert all(node_id in live for node_id in view if view[node_id].slots), "a dead owner"
            listed = {copy[2].decode() for span in node.call("CLUSTER", "SLOTS")
                      for copy in span[2:]}
            assert serving <= listed, f"{node} does not list every replica"
            if live[node.id].primary != "-":
                assert node.call("ROLE")[3] == b"connected", f"{node} is not in sync"

    def _bus_is_whole(self) -> bool:
        nodes = self.live_nodes()
        for node in nodes:
            for line in node.call("CLUSTER", "NODES").decode().splitlines():
                _, address, flags, _, ping_sent, _, _, link, *_ = line.split()
                if any(f":{peer.port}@" in address for peer in nodes) and (
                        "handshake" in flags or link != "connected" or ping_sent != "0"):
                    return False
        return True

    def _current_view(self) -> dict[str, Entry]:
        """A primary's view for choice, since primaries are the first to hear of a slot's move."""
        nodes = self.live_nodes()
        for node in nodes:
            if (view := _view(node))[node.id].slots:
                return view
        return _view(nodes[0])

    def _spawn(self) -> Server:
        self.nodes.append(Server(self._config, password=self.password, tls=self.tls,
                                 host=next(self._hosts), wait=False))
        return self.nodes[-1]

    def _replicate(self, node: Server, primary: Server) -> None:
        wait_until(lambda: node.call("CLUSTER", "REPLICATE", primary.id),
                   f"{node} to learn of {primary}", ignoring=(ReplyError,))


def _epoch(node: Server, which: str) -> int:
    return int(parse_info(node.call("CLUSTER", "INFO"))[f"cluster_{which}_epoch"])


def _hold_handover(source: Server, held: bool) -> None:
    if server_is_at_least("Valkey 9.0"):
        source.call("DEBUG", "SLOTMIGRATION", "PREVENT-PAUSE", int(held))
    else:
        source.call("DEBUG", "ASM-FAILPOINT",
                    *(("migrate-main-channel", "handoff-prep") if held else ("", "")))
