"""Elements that are moved and popped across slots, and the check that none is lost.

A move may leave a copy when it is interrupted, but never a hole. A pop hands its element to the
client, so, as with one Redis, each pop whose reply was cut off may take one element with it.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Iterable

from rig import ReplyError, server_is_at_least

from .session import TAGS, Actor, Arena, Command, Findings, Outcome

NO_SUCH_KEY = ReplyError("ERR no such key")


@dataclass
class Account:
    """What one actor knows of a family of keys; their names hold the family's."""
    family: str
    added: set[bytes] = field(default_factory=set)
    perhaps_added: set[bytes] = field(default_factory=set)
    received: list[bytes] = field(default_factory=list)
    vanished: set[bytes] = field(default_factory=set)
    unknown_moves: int = 0
    unknown_pops: int = 0


def keys_of(prefix: str, family: str) -> list[str]:
    return [f"{prefix}{family}{tag}" for tag in TAGS[:5]]


def stock(prefix: str, family: str) -> list[bytes]:
    """What the lists or sets start with. It is little, so that a source is often empty."""
    return [f"{prefix}{family}.{number}.".encode() for number in range(8)]


class Handler(Actor):
    family = ""

    def __init__(self, arena: Arena, prefix: str, seed: str, database: int, name: int) -> None:
        super().__init__(arena, prefix, seed, database)
        self.account = Account(self.family)
        self.keys = keys_of(prefix, self.family)
        self._elements = (f"{prefix}{self.family}.{name}.{number}." for number in itertools.count())

    def new_element(self) -> bytes:
        return next(self._elements).encode()

    def add(self, command: Command, element: bytes) -> bool:
        outcome = self.findings.outcome(command, self.session.call(*command))
        if outcome is Outcome.ACKNOWLEDGED:
            self.account.added.add(element)
        elif outcome is Outcome.UNKNOWN:
            self.account.perhaps_added.add(element)
        return outcome is Outcome.ACKNOWLEDGED

    def note_move(self, command: Command, reply: Any) -> None:
        outcome = self.findings.outcome(command, reply)
        self.account.unknown_moves += outcome is Outcome.UNKNOWN
        self.findings.count(f"moves {outcome.value}" if reply else "moves of nothing")


class ListMover(Handler):
    family = "list"

    def act(self) -> None:
        ends = self.chance.sample(self.keys, 2)
        sides = self.chance.choices(["LEFT", "RIGHT"], k=2)
        moves: list[Command] = [("BRPOPLPUSH", *ends, 0.05)]
        if server_is_at_least("6.2"):
            moves = [("LMOVE", *ends, *sides), ("BLMOVE", *ends, *sides, 0.05)]
        command = self.chance.choice([*moves, ("RPOPLPUSH", *ends)])
        self.note_move(command, self.session.call(*command))


class SetMover(Handler):
    family = "set"

    def act(self) -> None:
        source, destination = self.chance.sample(self.keys, 2)
        member = self.session.call("SRANDMEMBER", source)
        if isinstance(member, bytes):
            command = ("SMOVE", source, destination, member)
            self.note_move(command, self.session.call(*command))


class Renamer(Handler):
    """Gives a value one new name after another, and starts on another when it loses track."""
    family = "value"
    _element = _name = b""
    _hops = 0

    def act(self) -> None:
        if not self._name:
            self._element = self.new_element()
            name = self._new_name()
            self._name = name if self.add(("SET", name, self._element), self._element) else b""
            return
        name = self._new_name()
        command = (self.chance.choice(["RENAME", "RENAMENX"]), self._name, name)
        reply = self.session.call(*command)
        if reply == NO_SUCH_KEY:
            self.account.vanished.add(self._element)
        else:
            self.note_move(command, reply)
        self._name = name if reply in (b"OK", 1) else b""

    def _new_name(self) -> bytes:
        self._hops += 1
        return b"%b%b%d" % (self._element, self.chance.choice(TAGS).encode(), self._hops)


class Producer(Handler):
    family = "queue"

    def act(self) -> None:
        element = self.new_element()
        self.add(("RPUSH", self.chance.choice(self.keys), element), element)


class Consumer(Handler):
    family = "queue"

    def act(self) -> None:
        keys = self.chance.sample(self.keys, 3)
        pops: list[Command] = [("BLPOP", *keys, 0.1), ("BRPOP", *keys, 0.1)]
        if server_is_at_least("7.0"):
            pops += [("LMPOP", 3, *keys, "LEFT"), ("BLMPOP", 0.1, 3, *keys, "RIGHT")]
        command = self.chance.choice(pops)
        reply = self.session.call(*command)
        outcome = self.findings.outcome(command, reply)
        self.findings.count(f"pops {outcome.value}" if reply else "pops of nothing")
        self.account.unknown_pops += outcome is Outcome.UNKNOWN
        if isinstance(reply, list):
            self.account.received += reply[1] if isinstance(reply[1], list) else [reply[1]]


def check_family(accounts: Iterable[Account], final: list[bytes], lost: bytes, restored: int,
                 findings: Findings) -> None:
    """`lost` is the commands that replication lost, and `restored` is PROXY RECOVER's count."""
    total = Account("")
    for account in accounts:
        total = Account(
            account.family, total.added | account.added,
            total.perhaps_added | account.perhaps_added, total.received + account.received,
            total.vanished | account.vanished, total.unknown_moves + account.unknown_moves,
            total.unknown_pops + account.unknown_pops)
    found = Counter(final + total.received)
    for element in found.keys() - total.added - total.perhaps_added:
        findings.violation("never added", repr(element))

    absent = (total.added - found.keys()) | total.vanished
    missing = sorted(element for element in absent if element not in lost)
    findings.count("elements that replication lost", len(absent) - len(missing))
    if len(missing) > total.unknown_pops:
        findings.violation("element lost", f"{len(missing)}, with {total.unknown_pops} pops cut "
                                           f"off: {missing}")
    else:
        findings.count("pops unknown, of which took an element", len(missing))

    # A lost command that took an element leaves a copy, and names one of the family's keys.
    copies = sum(found.values()) - len(found)
    interrupted = total.unknown_moves + (restored if total.family != Producer.family else 0)
    findings.count("copies left by interrupted moves or by replication", copies)
    if copies > interrupted + lost.count(f".{total.family}".encode()):
        findings.violation("element copied", f"{copies} copies after {interrupted} interruptions: "
                                             f"{found.most_common(3)}")
