"""Families of random sequences. A sequence is a list of steps."""

from dataclasses import dataclass, field
from typing import NamedTuple

from rig import server_is_at_least

from . import templates as t
from .grammar import Grammar

# With another count or cursor, these answer with an arbitrary part of what there is.
NEVER_DAMAGED = b"SPOP SRANDMEMBER HRANDFIELD ZRANDMEMBER SCAN SSCAN HSCAN".split()

# Redis 6 checks a subcommand when it runs; the proxy does so on arrival, as later servers do.
if not server_is_at_least("7.0"):
    NEVER_DAMAGED += b"XGROUP XINFO OBJECT SCRIPT MEMORY".split()

# Commands that the server lacks are not drawn, since they would doom most transactions.
LACKING = []
if not server_is_at_least("7.0"):
    LACKING += b"""LMPOP ZMPOP BLMPOP BZMPOP FCALL FCALL_RO FUNCTION EVAL_RO EVALSHA_RO SORT_RO LCS
        SINTERCARD ZINTERCARD EXPIRETIME PEXPIRETIME""".split()
if not server_is_at_least("6.2"):
    LACKING += b"""LMOVE BLMOVE COPY GETDEL GETEX SMISMEMBER ZMSCORE ZRANDMEMBER HRANDFIELD ZUNION
        ZINTER ZDIFF ZDIFFSTORE ZRANGESTORE GEOSEARCH GEOSEARCHSTORE XAUTOCLAIM""".split()
    # It looks for the stream before it counts the arguments.
    NEVER_DAMAGED += [b"XTRIM"]

# In Valkey 8 these abort a transaction. The proxy lets it go on, as Redis does.
NESTED = "" if server_is_at_least("8.0") else "MULTI|WATCH @any|"

# One tag for each of three primaries.
TAGS = (b"{bar}", b"{c}", b"{foo}")


class Step(NamedTuple):
    command: tuple
    client: int = 0


@dataclass(frozen=True)
class Family:
    templates: list
    tagged: bool = False
    transactions: bool = False
    watch: bool = False
    malformed: float = 0.1
    background: list = field(default_factory=lambda: t.BACKGROUND)

    def uses(self, word):
        return any(word in template for template in self.templates)


FAMILIES = {
    "single_key": Family(t.SINGLE_KEY),
    "one_stream_reads": Family(t.ONE_STREAM_READS + t.STREAMS),
    "split": Family(t.SPLIT),
    "tagged": Family(t.SPLIT + t.EMULATED, tagged=True),
    "tagged_blocking": Family(t.BLOCKING + t.STREAM_READS, tagged=True),
    "keyspace": Family(t.KEYSPACE),
    "tagged_transactions": Family(
        t.SINGLE_KEY + t.SPLIT + t.EMULATED + t.BLOCKING, tagged=True, transactions=True, watch=True
    ),
    "tagged_scripts": Family(t.scripts("(#any|#string)") + t.SCRIPT_CACHE, tagged=True),
    "tagged_scripts_in_multi": Family(t.scripts("#string"), tagged=True, transactions=True),
    "scripts_on_any_shard": Family(t.scripts("1 (@any|@string)") + t.SCRIPT_CACHE[:2]),
    "staged_sets": Family(t.STAGED_SETS),
    "staged_others": Family(t.STAGED_OTHERS),
    "staged_scripts": Family(t.STAGED_SCRIPTS),
    "moves": Family(t.MOVES),
    "blocking_moves": Family(t.BLOCKING_MOVES),
    "msetnx": Family(t.MSETNX),
    "pops": Family(t.POPS),
    "blocking_pops": Family(t.BLOCKING_POPS),
    "stream_reads": Family(t.STREAM_READS),
    "blocking_stream_reads": Family(t.BLOCKING_STREAM_READS),
    "multi_plain": Family(t.SINGLE_KEY, transactions=True),
    "multi_split": Family(t.SPLIT, transactions=True),
    "multi_watch": Family(t.SPLIT, transactions=True, watch=True),
    "multi_scripts_publish": Family(t.scripts("1 @string") + t.PUBLISH, transactions=True),
    "multi_emulated": Family(t.EMULATED, transactions=True, watch=True),
    "multi_blocking": Family(t.BLOCKING + t.STREAM_READS, transactions=True),
}


class Writer:
    """Writes one sequence. `keys_of` tells which of a command's words Redis takes as keys."""

    def __init__(self, family, seed, keys_of):
        self.family = family
        self.keys_of = keys_of
        self.grammar = Grammar(seed, TAGS[seed % len(TAGS)] if family.tagged else b"")

    def sequence(self, length):
        steps = list(self._fill())
        length += len(steps)
        while len(steps) < length:
            if self.family.transactions and self.grammar.chance(0.7):
                steps += self._transaction()
            else:
                steps.append(self._command())
        return steps

    def _fill(self):
        grammar = self.grammar
        for kind, keys in grammar.typed.items():
            for key in keys:
                if grammar.chance(0.85):
                    yield from (Step(grammar.command(line, key)) for line in t.FILL[kind])
                if grammar.chance(0.35):
                    yield Step(grammar.command("(EXPIRE KEY $seconds|EXPIREAT KEY $date)", key))

    def _command(self):
        grammar = self.grammar
        pool = self.family.templates if grammar.chance(0.7) else self.family.background
        command = grammar.command(grammar.choice(pool))
        if command[0] in LACKING:
            return self._command()
        if grammar.chance(self.family.malformed) and command[0] not in NEVER_DAMAGED:
            damaged = grammar.damage(command)
            # Junk that became a key would take the command into another family.
            if set(self.keys_of(damaged)) <= set(self.keys_of(command)):
                command = damaged
        return Step(command)

    def _transaction(self):
        grammar = self.grammar
        watched = []
        if self.family.watch and grammar.chance(0.6):
            watched = [grammar.key("any") for _ in range(grammar.randint(1, 3))]
            yield Step((b"WATCH", *watched))
            yield Step(grammar.command("(TYPE @any|GET @string|WATCH @any|PING|UNWATCH)"))
        yield from self._rival(watched)
        yield Step((b"MULTI",))
        for _ in range(grammar.randint(0, 7)):
            yield self._command()
        if grammar.chance(0.15):
            yield Step(grammar.command(f"({NESTED}UNWATCH|PING|ECHO $value|GET|NOSUCH)"))
        yield from self._rival(watched)
        yield Step((b"DISCARD",) if grammar.chance(0.1) else (b"EXEC",))
        if grammar.chance(0.05):
            yield Step(grammar.command("(EXEC|DISCARD|UNWATCH)"))

    def _rival(self, watched):
        """Perhaps a write by a second client, to a watched key or to any other."""
        grammar = self.grammar
        if watched and grammar.chance(0.3):
            key = grammar.choice(watched + [grammar.key("any")])
            yield Step(grammar.command("(SET KEY rival|DEL KEY|EXPIRE KEY $seconds)", key), 1)
