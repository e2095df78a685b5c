"""What the actors share: the findings, and a connection that survives the proxy's death."""

import enum
import random
import socket
import threading
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Callable, Iterator, NamedTuple, Optional, Sequence

from rig import Connection, Process, Proxy, ReplyError, encode, key_slot, wait_until
from rig.connection import Word

from .evidence import Timeline, describe_stall

Command = Sequence[Word]
Exchange = Callable[[list[Command]], list[Any]]
Plant = Callable[[list[Command], Exchange], list[Any]]
CUT_OFF = ReplyError("UNKNOWN outcome: the connection to the proxy was lost")
# Seconds. A move may take one timeout for each of its steps, but nothing may hang.
LONGEST_WAIT = 20


class Outcome(enum.Enum):
    ACKNOWLEDGED = "acknowledged"
    REFUSED = "refused"
    UNKNOWN = "unknown"


class Findings:
    """Any thread may add to it."""

    def __init__(self) -> None:
        self.figures: Counter[str] = Counter()
        self.violations: list[str] = []
        self.timeline = Timeline()
        self._lock = threading.Lock()

    def count(self, name: str, amount: int = 1) -> None:
        with self._lock:
            self.figures[name] += amount

    def most(self, name: str, amount: int) -> None:
        with self._lock:
            self.figures[name] = max(self.figures[name], amount)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.most(f"longest, ms: {name}", round(1000 * (time.monotonic() - started)))

    def violation(self, kind: str, detail: str) -> None:
        self.violations.append(f"{kind}: {detail:.400}")
        self.timeline.note(f"VIOLATION, {kind}: {detail}")

    def outcome(self, command: object, reply: Any) -> Outcome:
        """No actor sends anything that Redis would refuse, so only the proxy's errors may come."""
        if not isinstance(reply, ReplyError):
            return Outcome.ACKNOWLEDGED
        if reply.code == "UNAVAILABLE":
            return Outcome.REFUSED
        if reply.code != "UNKNOWN":
            self.violation("unexpected error", f"{reply.text} for {command!r}")
        return Outcome.UNKNOWN


class Change(NamedTuple):
    """A fault that gave `slots` another owner, from its start until the cluster was whole."""
    slots: set[int]
    is_move: bool
    began: float
    ended: float

    def touches(self, slot: int, since: float, until: float) -> bool:
        return slot in self.slots and since <= self.ended and self.began <= until


@dataclass
class Arena:
    proxy: Proxy
    replica_proxy: Proxy
    pause: float = 0.02
    plant: Optional[Plant] = None
    databases: int = 1
    has_rule: bool = False
    findings: Findings = field(default_factory=Findings)
    killed: set[Process] = field(default_factory=set)
    changes: list[Change] = field(default_factory=list)


class Session:
    """`number` changes with each new connection, as order is only promised within one."""

    def __init__(self, arena: Arena, chance: random.Random, database: int,
                 proxy: Optional[Proxy] = None) -> None:
        self.number = 0
        self._arena = arena
        self._database = database
        self._proxy = proxy or arena.proxy
        self._protocol = chance.choice([2, 3])
        self._connection: Optional[Connection] = None
        self._process = self._proxy.process

    def call(self, *words: Word) -> Any:
        return self.exchange([words])[0]

    def exchange(self, commands: list[Command]) -> list[Any]:
        """One reply for each command: CUT_OFF where the connection ended first."""
        self._arena.findings.count("commands", len(commands))
        plant = self._arena.plant
        return plant(commands, self._exchange) if plant else self._exchange(commands)

    def listen(self) -> list[Any]:
        """The frames that have come unasked. If the connection has ended, `number` changes."""
        frames = []
        try:
            while self._connection and self._connection.has_input(0):
                frames.append(self._connection.read())
        except OSError:
            self.close()
        return frames

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None
        self.number += 1

    def _connect(self) -> Connection:
        self._process = self._proxy.process
        connection = self._proxy.connect(self._protocol, timeout=LONGEST_WAIT)
        if self._database:
            connection.call("SELECT", self._database)
        return connection

    def _exchange(self, commands: list[Command]) -> list[Any]:
        if not self._connection:
            self._connection = wait_until(self._connect, "the proxy", ignoring=(OSError,))
        replies: list[Any] = []
        try:
            self._connection.write(b"".join(encode(*command) for command in commands))
            while len(replies) < len(commands):
                with self._arena.findings.timing("wait for the next reply"):
                    replies.append(self._connection.read())
        except OSError as error:
            if isinstance(error, socket.timeout) or self._process not in self._arena.killed:
                self._report_silence(self._connection, error, commands, replies)
            self.close()
        return replies + [CUT_OFF] * (len(commands) - len(replies))

    def _report_silence(self, connection: Connection, error: OSError, commands: list[Command],
                        replies: list[Any]) -> None:
        batch = "".join(f"\n{command!r:.200} -> {reply!r:.300}" for command, reply
                        in zip(commands, replies + ["nothing"] * len(commands)))
        self._arena.findings.violation(
            "no reply", f"{error!r} awaiting {commands[len(replies)]!r:.200} in database "
                        f"{self._database}, from process {self._process.pid}; "
                        f"{describe_stall(self._proxy, connection)}\nThe batch:{batch}")


class Actor:
    """A client on a thread of its own. Its keys start with `prefix`, which is new in each round."""

    def __init__(self, arena: Arena, prefix: str, seed: str, database: int) -> None:
        self.database = database
        self.findings = arena.findings
        self.prefix = prefix
        self.chance = random.Random(seed)
        self.session = Session(arena, self.chance, database)
        self.sessions = [self.session]
        self._pause = arena.pause

    def act(self) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """What it must still see through once the faults are over."""

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(self.chance.uniform(0, 2 * self._pause)):
            self.act()
        self.finish()
        for session in self.sessions:
            session.close()


# Few enough that a slot which moves is a busy one.
TAGS = [f"{{{number}}}" for number in range(12)]
MOVING_SLOTS = {key_slot(tag) for tag in TAGS}
# Its owner serves the channels.
HOME_SLOT = 16383
