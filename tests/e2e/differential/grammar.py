"""Turns a template such as `SET @string $value [NX|XX]` into a random command.

    @list     a key that usually holds a list, but may be absent or of another type
    #list     a count, then that many such keys
    $value    a word from WORDS
    (a|b)     one of the alternatives
    [a|b]     one of them, or nothing
    {a}       one to three times
"""

import hashlib
import random
import re

KINDS = ("string", "list", "set", "zset", "hash", "stream", "hll", "geo")

# Names that are hard to put inside a hash tag, to quote, or to hash.
AWKWARD_KEYS = {
    "string": b"",
    "list": b"x}y{z",
    "set": b"{}x",
    "zset": b"nul\0 and\r\nbreak",
    "hash": b"{{x}}",
    "stream": b"\xff\xfe{",
    "hll": b"}",
    "geo": b"long" * 80,
}

READING_SCRIPTS = (
    b"local t = {} for i, k in ipairs(KEYS) do t[i] = redis.call('TYPE', k) end return t",
    b"return {KEYS, ARGV}",
    b"return redis.call('MGET', unpack(KEYS))",
    b"return redis.call('LRANGE', KEYS[#KEYS], 0, -1)",
    b"return redis.error_reply('ERR no luck with ' .. KEYS[#KEYS])",
)
WRITING_SCRIPTS = (
    b"return redis.call('INCR', KEYS[1])",
    b"for _, k in ipairs(KEYS) do redis.call('APPEND', k, 'x') end return #KEYS",
    b"return {1, {false, {ok = 'FINE'}, {err = 'BAD luck'}}, redis.pcall('LPOP', KEYS[1])}",
    b"redis.setresp(3) return {redis.call('ZSCORE', KEYS[1], 'a'), {map = {a = true}}}",
    b"return this is not Lua",
)
SCRIPTS = READING_SCRIPTS + WRITING_SCRIPTS
LIBRARY = b"""#!lua name=shelf
redis.register_function('push', function(keys) return redis.call('RPUSH', keys[1], 'f') end)
redis.register_function{function_name = 'count', flags = {'no-writes'},
                        callback = function(keys) return redis.call('EXISTS', unpack(keys)) end}
"""

# Lifetimes are long and far apart, so that nothing expires and a swapped one shows.
WORDS = {
    "value": (b"a", b"b", b"1", b"42", b"-7", b"2.5", b"", b"ohmytext", b"\0\r\n\xff", b"w" * 300),
    "member": (b"a", b"b", b"c", b"1", b"2", b"3", b"", b"m" * 70),
    "index": range(-4, 5),
    "count": range(0, 5),
    "positive": range(1, 4),
    "bit": (0, 1),
    "offset": range(0, 70),
    "score": (0, 1, 2, 3, -1, 1.5, 0.25, b"inf", b"-inf"),
    "weight": (0, 1, 2, -1, 0.5),
    "low": (b"-inf", 0, 1, b"(1"),
    "high": (b"+inf", 2, 3, b"(2"),
    "seconds": range(10_000, 90_000, 10_000),
    "milliseconds": range(10_000_000, 90_000_000, 10_000_000),
    "date": range(4 * 10**9, 5 * 10**9, 1000),
    "millidate": range(4 * 10**12, 5 * 10**12, 10**6),
    "wait": (0.005,),
    "id": (b"1-0", b"1-0", b"2-1", b"3-0", b"4", b"5-1", b"7-0", b"8-1"),
    "group": (b"g", b"g", b"g", b"h"),
    "consumer": (b"c1", b"c2"),
    "longitude": (13.36, 15.08, 12.5, 14),
    "latitude": (38.11, 37.5, 41.9),
    "radius": (1, 150, 400, 2000),
    "pattern": (b"*", b"*:1", b"list*", b"?set:[01]", b"nothing", b"*{*"),
    "channel": (b"news", b"news", b"unheard"),
    "reader": READING_SCRIPTS,
    "script": SCRIPTS,
    "sha": [hashlib.sha1(script).hexdigest() for script in SCRIPTS],
    "library": (LIBRARY,),
    "dump": (b"\x00\xc0\n\t\x00\xbem\x06\x89Z(\x00\n",),
}

TOKEN = re.compile(r"[][(){}|]|[^][(){}|\s]+")
CLOSERS = {"(": ")", "[": "]", "{": "}"}


def word(value):
    return value if isinstance(value, bytes) else str(value).encode()


def parse(tokens, closer=None):
    """Returns alternatives, each a list of words and (bracket, alternatives) pairs."""
    alternatives = [[]]
    for token in tokens:
        if token == closer:
            break
        if token == "|":
            alternatives.append([])
        elif token in CLOSERS:
            alternatives[-1].append((token, parse(tokens, CLOSERS[token])))
        else:
            alternatives[-1].append(token)
    return alternatives


class Grammar(random.Random):
    """With a tag every key is in one slot. Without, a few share a slot and the rest scatter."""

    def __init__(self, seed, tag=b""):
        super().__init__(seed)
        self.typed = {
            kind: [tag + name % word(kind) for name in (b"%s:0", b"%s:1", b"{pair}%s")]
            + [tag + AWKWARD_KEYS[kind]]
            for kind in KINDS
        }
        self.absent = [tag + b"absent:%d" % number for number in range(4)]
        self.keys = sum(self.typed.values(), self.absent)

    def chance(self, probability):
        return self.random() < probability

    def key(self, kind):
        if kind == "any" or self.chance(0.08):
            return self.choice(self.keys)
        return self.choice(self.absent if kind == "absent" or self.chance(0.1)
                           else self.typed[kind])

    def command(self, template, key=None):
        """`key` takes the place of the word KEY."""
        words = list(self._expand(parse(iter(TOKEN.findall(template)))))
        if key is not None:
            words[words.index(b"KEY")] = key
        return tuple(words)

    def damage(self, command):
        """Drops, spoils or adds an argument. No junk is a number that blocks or soon expires."""
        words = list(command)
        position = self.randint(1, len(words))
        junk = self.choice((b"junk", b"-1", b""))
        words[position:position + 1] = self.choice(([], [junk], [junk]))
        return tuple(words)

    def _expand(self, alternatives):
        for item in self.choice(alternatives):
            if isinstance(item, str):
                yield from self._words(item)
                continue
            bracket, inner = item
            times = {"(": 1, "[": int(self.chance(0.4)), "{": self.randint(1, 3)}[bracket]
            for _ in range(times):
                yield from self._expand(inner)

    def _words(self, token):
        sigil, name = token[0], token[1:]
        if sigil == "@":
            return [self.key(name)]
        if sigil == "#":
            count = self.randint(1, 4)
            return [word(count)] + [self.key(name) for _ in range(count)]
        if sigil == "$" and name:
            return [word(self.choice(WORDS[name]))]
        return [word(token)]
