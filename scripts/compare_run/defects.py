"""Differences that are NOT on purpose. Delete each entry when its defect is mended.

A run counts them as "known defect" and goes on, or ends the history if the two sides have parted.
With --strict they are mismatches. Each comment is a history for --replay, with / between lines.
docs/guarantees.md lists them for users.
"""

import re

from .allowances import Allowance, Case
from .history import name_of
from .oddities import TIMED
from .reference import Reply, State

REFUSALS = (b"-ERR Can't execute", b"-ERR WATCH inside MULTI", b"-ERR This instance has cluster",
            b"-ERR wrong number of arguments for 'mset")


def _hides_a_denial(case: Case) -> bool:
    return case.expected.startswith(b"-NOPERM") and (
        case.actual.startswith(REFUSALS)
        or case.name.startswith(b"SORT") and case.actual.startswith(b"-ERR syntax"))


KNOWN_DEFECTS = (
    # 0 send AUTH reader secret / 0 send SUBSCRIBE news / 0 send SET a 1
    Allowance("another error comes before the denial",
              lambda c: _hides_a_denial(c) and not c.state.in_multi),
    # 0 send AUTH fenced secret ; MULTI ; WATCH a
    Allowance("another error comes before the denial, in MULTI", _hides_a_denial, final=True),
    # 0 send AUTH reader secret ; WATCH a / 1 send SET a 1 / 0 send MULTI ; SET b 2 ; EXEC
    Allowance("a changed watched key comes before a denial", lambda c: c.name == b"EXEC"
              and c.named_user and c.expected.startswith(b"-EXECABORT")
              and c.actual in (b"*-1\r\n", b"_\r\n"), final=True),
    # 0 send MULTI ; AUTH few secret ; MSET a 1 b 2 ; EXEC
    Allowance("a denial after a login inside MULTI", lambda c: c.name != b"EXEC"
              and any(name_of(command) in (b"AUTH", b"HELLO") for command in c.queued)
              and (b"ACLs rules changed" in c.expected and b"NOPERM" in c.actual
                   or re.match(rb"-EXECABORT .*NOPERM|-UNAVAILABLE .*an earlier part", c.actual)),
              final=True),
    # 0 send SORT a STORE STORE b
    Allowance("CROSSSLOT for a malformed command", lambda c: c.expected.startswith(b"-ERR")
              and c.name.startswith(b"SORT") and c.actual.startswith(b"-CROSSSLOT")),
)


def parting(reply: Reply, after: State) -> str:
    """The defects that leave no trace in a reply."""
    # 0 send HELLO 3 ; MULTI ; CLIENT TRACKING ON ; BITOP AND a b ; EXEC / 0 send SET b 1
    if name_of(reply.command) == b"EXEC" and b"t" in after.flags and b"t" not in reply.state.flags:
        return "needless invalidations once EXEC has turned tracking on"
    return ""


def invalidates_needlessly(reply: Reply, across_slots: bool) -> bool:
    """A tracking client then hears of keys that it has only written, and in spite of NOLOOP.

    0 send RPUSH a 1 ; HELLO 3 ; CLIENT TRACKING ON / 0 send RPOPLPUSH a b
    0 send RPUSH a 1 ; HELLO 3 ; CLIENT TRACKING ON BCAST NOLOOP / 0 send BLPOP a 1
    0 send HELLO 3 ; CLIENT TRACKING ON BCAST NOLOOP ; WATCH a ; MULTI ; SET a 1 ; EXEC
    """
    return across_slots or name_of(reply.command) in (*TIMED, b"EXEC")
