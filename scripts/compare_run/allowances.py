"""Every difference between replies that is on purpose, each with the page that says so.

Keep them narrow: what the docs do not state is a defect. Pushes are in inbox.py.
"""

import re
from typing import Callable, NamedTuple

from .borrowed import agree, content, elements, header
from .history import Command, name_of
from .reference import MESSAGE, Reply, State

WRITING_SCRIPTS = (b"EVAL", b"EVALSHA", b"FCALL")
DUMP_TAIL = 10  # the checksum and the end of the line


class Case(NamedTuple):
    command: Command
    state: State
    expected: bytes
    actual: bytes
    across_slots: bool
    queued: tuple[Command, ...]

    @property
    def name(self) -> bytes:
        return name_of(self.command)

    @property
    def named_user(self) -> bool:
        return self.state.user != b"default"


class Allowance(NamedTuple):
    """After one that is `final` the two sides may hold different data, so the history ends."""
    name: str
    applies: Callable[[Case], object]
    final: bool = False


def _same_but(pattern: bytes, case: Case) -> bool:
    return re.sub(pattern, b"", case.expected) == re.sub(pattern, b"", case.actual)


def _shuffled(case: Case) -> bool:
    return header(case.expected) == header(case.actual) and (
        sorted(elements(case.expected)) == sorted(elements(case.actual)))


def _outline(table: bytes) -> list[list[bytes]]:
    """Each row of COMMAND without its subcommands, whose order is open too."""
    return sorted(elements(row)[:-1] for row in elements(table))


ALLOWANCES = (
    # Redis leaves these open: the order of sets and hashes, RANDOMKEY's pick, and the clock.
    Allowance("order or clock", lambda c: c.name != b"EXEC"
              and agree(c.command, c.expected, c.actual)),
    Allowance("order of a set that is not sorted", lambda c: c.name.startswith(b"SORT")
              and b"nosort" in c.command[2:] and re.search(rb"(?<!z)set", c.command[1])
              and c.expected[:1] == b"*" and _shuffled(c)),
    Allowance("order in a dumped hash table", lambda c: c.name == b"DUMP"
              and re.match(rb"\$\d+\r\n[\x02\x04]", c.expected)
              and sorted(c.expected[:-DUMP_TAIL]) == sorted(c.actual[:-DUMP_TAIL])),
    Allowance("order of channels", lambda c: c.name == b"PUBSUB" and len(c.command) > 1
              and b"CHANNELS" in c.command[1].upper() and c.expected[:1] == b"*" and _shuffled(c)),
    Allowance("order of commands", lambda c: c.name == b"COMMAND" and len(c.command) == 1
              and c.expected[:1] == b"*" and _outline(c.expected) == _outline(c.actual)),
    Allowance("order of leaving all channels", lambda c: c.name.endswith(b"UNSUBSCRIBE")
              and len(c.command) == 1 and len(elements(c.actual)) == 3
              and elements(c.expected)[::2] == elements(c.actual)[::2]),
    # Redis 7.0 puts a client's message to itself inside the reply to EXEC, which breaks RESP.
    Allowance("a push inside EXEC", lambda c: c.state.in_multi and c.name.endswith(b"PUBLISH")
              and MESSAGE.match(c.expected), final=True),
    # Each server numbers its own clients.
    Allowance("client id", lambda c: c.name == b"HELLO" and _same_but(rb"id\r\n:\d+", c)),
    # security.md: HELLO reads all its options before it acts on any.
    Allowance("HELLO checks its syntax before the login", lambda c: c.name == b"HELLO"
              and c.expected.startswith(b"-WRONGPASS") and c.actual.startswith(b"-ERR Syntax")),
    # one-server.md: cursors are the proxy's own.
    Allowance("cursor", lambda c: c.name in (b"SCAN", b"ZSCAN") and c.expected[:1] == b"*"
              and elements(c.expected)[1:] == elements(c.actual)[1:]),
    # guarantees.md: a script that may write needs its keys in one slot.
    Allowance("script across slots", lambda c: c.name in WRITING_SCRIPTS
              and c.across_slots and c.actual.startswith(b"-CROSSSLOT"), final=True),
    # one-server.md: there is one database, and the error says why.
    Allowance("advice on databases", lambda c: c.expected == b"-ERR DB index is out of range\r\n"
              and c.actual.startswith(c.expected[:-2] + b": ")),
    Allowance("script across slots in MULTI", lambda c: c.across_slots
              and any(name_of(command) in WRITING_SCRIPTS for command in c.queued)
              and re.match(rb"-EXECABORT .*CROSSSLOT", c.actual), final=True),
    # transactions.md: a named user's script is sent again, unless a later command has run.
    Allowance("script overtaken", lambda c: c.name.startswith(b"EVALSHA") and c.named_user
              and c.actual.endswith(b"a later command on the same key went first\r\n"), final=True),
    # transactions.md: a refused command gets its error at once, and aborts the transaction.
    Allowance("refused in MULTI", lambda c: c.name in (b"CLUSTER", b"ASKING", b"READONLY")
              and c.expected == b"+QUEUED\r\n" and b"support disabled" in c.actual, final=True),
    # transactions.md: a node's denial shows only at EXEC.
    Allowance("denial put off", lambda c: c.state.in_multi and c.expected.startswith(b"-NOPERM")
              and c.actual == b"+QUEUED\r\n"),
    Allowance("denial at EXEC", lambda c: c.name == b"EXEC" and c.named_user
              and c.expected.startswith(b"-EXECABORT")
              and re.match(rb"-EXECABORT .*NOPERM", c.actual)),
    # guarantees.md: one node refused its part.
    Allowance("denied in part", lambda c: c.name in (b"MSET", b"DEL", b"UNLINK")
              and c.expected.startswith(b"-NOPERM")
              and c.actual.endswith(b"(the command ran for some keys only)\r\n"), final=True),
    # cross-slot.md: a value that has travelled takes the most compact encoding that fits.
    Allowance("encoding after RESTORE", lambda c: c.name == b"OBJECT"
              and content(c.expected) in (b"raw", b"hashtable", b"skiplist")
              and content(c.actual) in (b"int", b"embstr", b"intset", b"listpack")),
    # cross-slot.md: the steps need rights of their own, and a denial comes with advice.
    Allowance("wording of a denial", lambda c: (c.across_slots or b"; across slots" in c.actual)
              and c.expected.startswith(b"-NOPERM") and c.actual.startswith(b"-NOPERM")),
    Allowance("rights for the steps", lambda c: c.across_slots and c.state.user == b"reader"
              and c.actual.startswith(b"-NOPERM")),
)


def parting(reply: Reply, after: State) -> str:
    """The differences that leave no trace in a reply."""
    if reply.state.user == after.user:
        return ""
    # pubsub.md: its subscriptions are made again as the new user, who may be denied them.
    if b"P" in reply.state.flags and after.user in (b"few", b"fenced"):
        return "a subscriber's login"
    # client-side-caching.md: so is its tracking.
    if b"t" in after.flags and after.user == b"few":
        return "a tracking client's login"
    # security.md: a failed attempt changes nothing.
    if name_of(reply.command) == b"HELLO" and reply.raw[:1] == b"-":
        return "a HELLO that fails late does not log in"
    return ""


def is_untracked(command: Command) -> bool:
    """client-side-caching.md: XREAD with BLOCK is tracked only in BCAST mode."""
    return name_of(command) == b"XREAD" and any(w.upper().startswith(b"BLOCK") for w in command)
