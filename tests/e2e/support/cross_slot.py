"""What the tests of staging, moves and SORT share."""

import threading
from contextlib import contextmanager

from rig import PATIENCE, Relay, ReplyError
from support.users import log_in, user

HELPERS = "__slotwise__:*"


def helper_keys(cluster):
    return [key for node in cluster.primaries() for key in node.call("KEYS", HELPERS)]


def error_of(reply):
    assert isinstance(reply, ReplyError), reply
    return str(reply)


@contextmanager
def signed_in(cluster, proxy, *rules):
    """A connection as a user with these ACL rules."""
    with user(cluster, "limited", *rules) as name, log_in(proxy, name) as connection:
        yield connection


class Tripwire(Relay):
    """A relay that stalls at a chosen request, or swaps one word for another of the same length."""

    def __init__(self, target):
        self.request_swap = self.reply_swap = None
        self._wire = None
        self._tripped = threading.Event()
        super().__init__(target)

    def arm(self, word, let_through):
        """With `let_through` the node runs the request, and only its reply is held."""
        self._tripped.clear()
        self._wire = (word, let_through)

    def wait(self):
        assert self._tripped.wait(PATIENCE)

    def drop(self):
        """Ends the links, with whatever is held."""
        self.cut()
        self.resume()

    def inspect(self, data):
        if self._wire and self._wire[0] in data:
            self.stall(requests=not self._wire[1])
            self._wire = None
            self._tripped.set()
        return data.replace(*self.request_swap) if self.request_swap else data

    def serve(self, peer):
        super().serve(_Tapped(peer, self))


class _Tapped:
    def __init__(self, peer, tripwire):
        self._peer, self._tripwire, self._partial = peer, tripwire, b""
        self.shutdown = peer.shutdown

    def recv(self, size):
        return self._tripwire.inspect(self._peer.recv(size))

    def sendall(self, data):
        if swap := self._tripwire.reply_swap:
            # Whole lines, so that no word is cut in two.
            lines, end, self._partial = (self._partial + data).rpartition(b"\n")
            data = (lines + end).replace(*swap)
        self._peer.sendall(data)


@contextmanager
def wired(cluster, make_proxy, settings=None, reply_swap=None):
    """A proxy that reaches each node through a Tripwire, and a function from key to Tripwire."""
    wires = {node: Tripwire(node) for node in cluster.nodes}
    for wire in wires.values():
        wire.reply_swap = reply_swap
    try:
        remap = {"cluster.remap": [wire.remap for wire in wires.values()]}
        proxy = make_proxy([wire.address for wire in wires.values()], {**remap, **(settings or {})})
        yield proxy, lambda key: wires[cluster.owner(key)]
    finally:
        for wire in wires.values():
            wire.stop()
