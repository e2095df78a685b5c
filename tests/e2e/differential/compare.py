"""Whether two raw replies agree: byte for byte, but for what Redis leaves open."""

from rig import reworded

AGGREGATES = b"*~%>"
ANY_ORDER = {b"SMEMBERS", b"SUNION", b"SINTER", b"SDIFF", b"SPOP", b"SRANDMEMBER", b"KEYS",
             b"HKEYS", b"HVALS", b"HRANDFIELD", b"ZRANDMEMBER"}

# The two sides run a command at different moments. Lifetimes lie at least 1,000 s apart.
CLOCK_SLACK = {b"TTL": 300, b"EXPIRETIME": 300, b"PTTL": 300_000, b"PEXPIRETIME": 300_000}


def _cut(raw, start):
    """Returns the end of the value at `start`, and its elements."""
    end = raw.index(b"\r\n", start) + 2
    kind, size = raw[start:start + 1], raw[start + 1:end - 2]
    found = []
    if kind in b"$=!" and int(size) >= 0:
        end += int(size) + 2
    elif kind in AGGREGATES:
        for _ in range(int(size) * (2 if kind == b"%" else 1)):
            begin, end = end, _cut(raw, end)[0]
            found.append(raw[begin:end])
    return end, found


def elements(raw):
    return _cut(raw, 0)[1]


def header(raw):
    return raw[:raw.index(b"\r\n")]


def content(raw):
    """The text of a bulk string or of a status."""
    return raw[raw.index(b"\r\n") + 2:-2] if raw.startswith(b"$") else raw[1:-2]


def _unordered(raw, width=1):
    found = elements(raw)
    return header(raw), sorted(found[at:at + width] for at in range(0, len(found), width))


def _canonical(name, raw):
    if name == b"RANDOMKEY" and raw.startswith(b"$") and raw != b"$-1\r\n":
        return "some key"
    if raw[:1] not in AGGREGATES:
        return raw
    if name in ANY_ORDER:
        return _unordered(raw)
    if name == b"HGETALL":
        return _unordered(raw, 2)
    if name in (b"SSCAN", b"HSCAN"):
        cursor, page = elements(raw)
        return cursor, _unordered(page, 2 if name == b"HSCAN" else 1)
    return raw


def agree(command, expected, actual, queued=()):
    """`queued` holds the commands that an EXEC runs."""
    if reworded(expected) == reworded(actual):
        return True
    name = command[0].upper()
    if name == b"EXEC" and elements(expected):
        assert len(queued) == len(elements(expected))
        return header(expected) == header(actual) and all(
            map(agree, queued, elements(expected), elements(actual))
        )
    if name in CLOCK_SLACK and expected.startswith(b":") and actual.startswith(b":"):
        times = int(expected[1:]), int(actual[1:])
        return min(times) > 0 and abs(times[0] - times[1]) <= CLOCK_SLACK[name]
    return _canonical(name, expected) == _canonical(name, actual)
