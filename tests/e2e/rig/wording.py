"""The proxy's own errors follow its server's, but for a few of Redis 6."""

import re

from .server import server_is_at_least

# Each pattern covers the proxy's text and the server's for one cause.
BEFORE_7_0 = [
    rb"(ERR )?([Uu]nknown subcommand|wrong number of arguments for) .*",
    rb"ERR Replica can't interr?act with the keyspace",
]
BEFORE_6_2 = [
    rb"ERR invalid DB index|ERR value is not an integer or out of range",
    rb"NOPROTO unsupported protocol version|ERR Protocol version is not an integer or out of range",
    rb"WRONGPASS invalid username-password pair( or user is disabled\.)?",
]


def reworded(raw: bytes) -> bytes:
    """Gives one form to the errors that this server words otherwise, and drops advice."""
    raw = raw.replace(b"; if it exists, load its library again from this database", b"")
    patterns = [] if server_is_at_least("7.0") else BEFORE_7_0
    patterns = patterns if server_is_at_least("6.2") else patterns + BEFORE_6_2
    for number, pattern in enumerate(patterns):
        raw = re.sub(rb"(?m)^(-EXECABORT [^:]*: |-)(%b)\r$" % pattern, rb"\1(cause %d)\r" % number,
                     raw)
    return raw
