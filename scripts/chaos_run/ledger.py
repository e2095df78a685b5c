"""Writers that append unique entries to lists of their own, and the check of their history.

A list keeps every entry in the order in which it ran, and RPUSH answers with the entry's position.
So the final list shows what ran, how often and in what order, and whose reply each number was.
"""

import itertools
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, Callable, Container, Union

from rig import ReplyError

from .session import TAGS, Actor, Arena, Command, Findings, Outcome

SCRIPT = "return redis.call('RPUSH', KEYS[1], ARGV[1])"
# The proxy gives a request of this size another link, which its neighbours must not overtake.
PADDING = b"x" * (1 << 20)


@dataclass
class Write:
    entry: bytes
    outcome: Outcome = Outcome.UNKNOWN
    position: Any = None
    block: int = 0  # writes with the same number, if not 0, are all or nothing


@dataclass
class Read:
    length: Any = None


History = list[Union[Write, Read]]
Step = tuple[list[Command], Callable[[list[Any]], None]]


def label(prefix: str, tag: str) -> str:
    """A key that holds its own name, after its database's number."""
    return f"{prefix}label{tag}"


class Writer(Actor):
    longest_batch = 30

    def __init__(self, arena: Arena, prefix: str, seed: str, database: int, name: int) -> None:
        super().__init__(arena, prefix, seed, database)
        self.histories: dict[str, History] = defaultdict(list)
        self._name = name
        self._numbers = itertools.count(1)
        # Those with few slots keep going while another shard is down.
        self._tags = self.chance.sample(TAGS, 1 + name % 4)

    def _kinds(self) -> dict[Callable[[], Step], float]:
        return {self._push: 50, self._script: 10, self._read: 20, self._labels: 5, self._echo: 5,
                self._transaction: 4, self._large: 0.05}

    def act(self) -> None:
        kinds = self._kinds()
        steps = [kind() for kind in self.chance.choices(
            list(kinds), list(kinds.values()), k=self.chance.randint(1, self.longest_batch))]
        replies = iter(self.session.exchange([each for commands, _ in steps for each in commands]))
        for commands, record in steps:
            record([next(replies) for _ in commands])

    def _key(self, tag: str = "") -> str:
        return (f"{self.prefix}ledger{tag or self.chance.choice(self._tags)}"
                f"{self._name}.{self.session.number}.{self.chance.randrange(2)}")

    def _begin(self, key: str) -> Write:
        write = Write(f"entry:{self._name}.{next(self._numbers)}.{self.prefix}".encode())
        self.histories[key].append(write)
        return write

    def _settle(self, write: Write, reply: Any) -> None:
        write.outcome = self.findings.outcome(write.entry, reply)
        write.position = reply
        self.findings.count(f"writes {write.outcome.value}")

    def _single(self, command: Callable[[str, bytes], Command]) -> Step:
        key = self._key()
        write = self._begin(key)
        return [command(key, write.entry)], lambda replies: self._settle(write, replies[0])

    def _push(self) -> Step:
        return self._single(lambda key, entry: ("RPUSH", key, entry))

    def _script(self) -> Step:
        return self._single(lambda key, entry: ("EVAL", SCRIPT, 1, key, entry))

    def _large(self) -> Step:
        return self._single(lambda key, entry: ("EVAL", SCRIPT, 1, key, entry, PADDING))

    def _transaction(self) -> Step:
        one_slot = self.chance.random() < 0.5
        tag = self.chance.choice(self._tags) if one_slot else ""
        keys = [self._key(tag) for _ in range(3)]
        writes = [self._begin(key) for key in keys]
        block = next(self._numbers) if one_slot else 0
        commands: list[Command] = [
            ("MULTI",), *(("RPUSH", key, write.entry) for key, write in zip(keys, writes)),
            ("EXEC",)]

        def record(replies: list[Any]) -> None:
            for command, reply in zip(commands[:-1], replies):
                self._expect(command, reply, b"OK" if command == ("MULTI",) else b"QUEUED")
            results = replies[-1]
            # A command that could not be queued, as while the rules are checked, dooms the rest.
            refusals = [reply for reply in replies[1:-1] if isinstance(reply, ReplyError)]
            if refusals and isinstance(results, ReplyError) and results.code == "EXECABORT":
                results = refusals[0]
                self.findings.count("transactions refused while queueing")
            if not isinstance(results, list) or len(results) != len(writes):
                results = [results] * len(writes)
            for write, result in zip(writes, results):
                write.block = block
                self._settle(write, result)
        return commands, record

    def _read(self) -> Step:
        key, read = self._key(), Read()
        self.histories[key].append(read)

        def record(replies: list[Any]) -> None:
            answered = self.findings.outcome(key, replies[0]) is Outcome.ACKNOWLEDGED
            read.length = replies[0] if answered else None
            self.findings.count("reads answered" if answered else "reads failed")
        return [("LLEN", key)], record

    def _labels(self) -> Step:
        names = [label(self.prefix, tag).encode() for tag in self._tags]
        return self._known(("MGET", *names), [b"%d:%b" % (self.database, name) for name in names])

    def _echo(self) -> Step:
        text = b"%d" % next(self._numbers)
        return self._known(("ECHO", text), text)

    def _known(self, command: Command, expected: Any) -> Step:
        return [command], lambda replies: self._expect(command, replies[0], expected)

    def _expect(self, command: Command, reply: Any, expected: Any) -> None:
        if isinstance(reply, ReplyError):
            self.findings.outcome(command, reply)
        elif reply != expected:
            self.findings.violation("wrong reply", f"{reply!r} for {command!r}")


class MappedWriter(Writer):
    """Its lists have no hash tag, and its scripts do not declare them. It needs RULE."""

    RULE = "round*.mapped:{*}:*"

    def _key(self, tag: str = "") -> str:
        capture = (tag or self.chance.choice(self._tags)).strip("{}")
        return (f"{self.prefix}mapped:{capture}:"
                f"{self._name}.{self.session.number}.{self.chance.randrange(2)}")

    def _script(self) -> Step:
        def command(key: str, entry: bytes) -> Command:
            self.findings.count("scripts on mapped names")
            if self.chance.random() < 0.5:
                return "EVAL", "return redis.call('RPUSH', ARGV[1], ARGV[2])", 0, key, entry
            # The key that it declares is the writer's other list, which may be on another node.
            return ("EVAL", "return redis.call('RPUSH', KEYS[1]:sub(1, -2) .. ARGV[1], ARGV[2])",
                    1, key[:-1] + "10"[int(key[-1])], key[-1], entry)
        return self._single(command)


def check_list(history: History, final: list[bytes], lost: Container[bytes],
               findings: Findings) -> None:
    """`lost` holds the entries that a node is known to have run and then forgotten."""
    rank = {step.entry: index for index, step in enumerate(history) if isinstance(step, Write)}
    for entry, copies in Counter(final).items():
        if entry not in rank:
            findings.violation("never written", repr(entry))
        elif copies > 1 or entry in lost:
            findings.violation("ran twice", repr(entry))
    for earlier, later in zip(final, final[1:]):
        if rank.get(earlier, -1) > rank.get(later, len(history)):
            findings.violation("out of order", f"{later!r} ran after {earlier!r}")

    positions = {entry: position for position, entry in enumerate(final, 1)}
    kept = forgotten = 0
    for step in history:
        if isinstance(step, Write):
            _check_write(step, positions.get(step.entry, 0), step.entry in lost, findings)
            kept += step.entry in positions
            forgotten += step.entry in lost
        elif step.length is not None and step.length not in range(kept, kept + forgotten + 1):
            findings.violation("wrong reply", f"a length of {step.length!r} after {kept} entries "
                                              f"of the list that starts {final[:1]}")


def _check_write(write: Write, position: int, lost: bool, findings: Findings) -> None:
    if write.outcome is Outcome.UNKNOWN:
        findings.count("writes unknown, of which ran", bool(position or lost))
    elif write.outcome is Outcome.REFUSED:
        if position or lost:
            findings.violation("ran though refused", f"{write.entry!r}: {write.position}")
    elif not position and lost:
        findings.count("writes acknowledged, of which replication lost")
    elif not position:
        findings.violation("acknowledged but missing", repr(write.entry))
    elif position != write.position:
        findings.violation("wrong reply", f"{write.position!r} for {write.entry!r} at {position}")


def check_blocks(writer: Writer, survivors: Container[bytes]) -> None:
    fates: dict[int, dict[bool, bytes]] = defaultdict(dict)
    for step in itertools.chain(*writer.histories.values()):
        if isinstance(step, Write) and step.block:
            fates[step.block][step.entry in survivors] = step.entry
    for fate in fates.values():
        if len(fate) > 1:
            writer.findings.violation("half a transaction",
                                      f"{fate[True]!r} without {fate[False]!r}")
