"""A [cluster] password that is a token, whose file is renewed."""

import re
import threading
from contextlib import suppress

import pytest

from rig import Relay, wait_until
from rig.endpoint import shut_down
from support.blocked import wait_blocked


class Gate(Relay):
    """Stands for a hosted node, which closes a connection once its last token has expired."""

    def __init__(self, target):
        self.tokens = {}
        super().__init__(target)

    def serve(self, peer):
        with suppress(OSError):
            super().serve(Overheard(peer, self.tokens))
        self.tokens.pop(peer, None)

    def holders(self, token):
        return [peer for peer, last in list(self.tokens.items()) if last == token.encode()]

    def expire(self, token):
        self.target.call("ACL", "SETUSER", "proxy", f"<{token}")
        for peer in self.holders(token):
            shut_down(peer)


class Overheard:
    def __init__(self, peer, tokens):
        self._peer, self._tokens = peer, tokens

    def recv(self, size):
        data = self._peer.recv(size)
        for token in re.findall(rb"token-\d", data):
            self._tokens[self._peer] = token
        return data

    def __getattr__(self, name):
        return getattr(self._peer, name)


def renew(path, token):
    path.with_suffix(".new").write_text(token + "\n")
    path.with_suffix(".new").replace(path)


@pytest.fixture
def hosted(make_cluster, make_proxy, tmp_path):
    node = make_cluster(1).nodes[0]
    node.call("ACL", "SETUSER", "proxy", "on", ">token-1", "~*", "allchannels", "+@all")
    renew(tmp_path / "token", "token-1")
    with Gate(node) as gate:
        proxy = make_proxy([gate.address], {
            "cluster.username": "proxy", "cluster.password_file": tmp_path / "token",
            "cluster.remap": gate.remap})
        yield node, gate, proxy, tmp_path / "token"
        assert "token-" not in proxy.log()


@pytest.mark.threads
@pytest.mark.needs_server("6.2.7", "rights to channels, and tracking in RESP3")
def test_open_links_log_in_again_and_no_client_notices(hosted):
    node, gate, proxy, path = hosted
    writer, waiter, subscriber, watcher, tracker, monitor = (proxy.connect(3) for _ in range(6))
    waiter.send("BLPOP", "jobs", 0)
    wait_blocked(proxy, 1)
    subscriber.send("SUBSCRIBE", "news")
    assert subscriber.push()[0] == b"subscribe"
    watcher.call("WATCH", "watched")
    tracker.pipeline([("CLIENT", "TRACKING", "ON"), ("GET", "tracked")])
    monitor.call("MONITOR")
    replies, stop = [], threading.Event()

    def write():
        while not stop.wait(0.01):
            replies.extend(writer.pipeline([("INCR", "count")] * 5))
    thread = threading.Thread(target=write)
    thread.start()
    try:
        for old, new in (("token-1", "token-2"), ("token-2", "token-3")):
            node.call("ACL", "SETUSER", "proxy", f">{new}")
            renew(path, new)
            wait_until(lambda: not gate.holders(old), "every link to give the new token")
            gate.expire(old)
    finally:
        stop.set()
        thread.join()
    assert replies and replies == list(range(1, len(replies) + 1))

    assert watcher.pipeline([("MULTI",), ("SET", "tracked", 1), ("EXEC",)])[-1] == [b"OK"]
    assert tracker.push() == [b"invalidate", [b"tracked"]]
    writer.pipeline([("RPUSH", "jobs", "job"), ("PUBLISH", "news", "today")])
    assert waiter.read() == [b"jobs", b"job"]
    assert subscriber.push() == [b"message", b"news", b"today"]
    while b'"PUBLISH"' not in (line := monitor.read()):
        assert b"token-" not in line


@pytest.mark.needs_server("6.2", "rights to channels")
def test_a_token_is_taken_up_only_once_the_nodes_accept_it(hosted):
    node, gate, proxy, path = hosted
    assert proxy.call("INCR", "count") == 1
    renew(path, "token-2")
    proxy.wait_for_log("1 nodes refuse what .cluster. password_file now holds")
    assert proxy.connect(3).call("INCR", "count") == 2, "a new link still gets in"
    node.call("ACL", "SETUSER", "proxy", ">token-2")
    wait_until(lambda: not gate.holders("token-1"), "every link to give the new token")


@pytest.mark.needs_server("6.2", "rights to channels")
def test_links_stay_when_a_reload_brings_a_password_that_is_refused(hosted):
    node, gate, proxy, path = hosted
    client = proxy.connect()
    assert client.call("INCR", "count") == 1
    renew(path, "token-2")
    client.call("PROXY", "RELOAD")
    proxy.wait_for_log("refuses the new .cluster. password")
    assert client.call("INCR", "count") == 2
