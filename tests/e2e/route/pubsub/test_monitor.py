"""MONITOR on a cluster that keeps its shape."""

import re

import pytest

from rig import encode, reworded, wait_until
from support.listening import KEYS, monitor, monitored


def monitors(cluster):
    return [node.call("CLIENT", "LIST").count(b" flags=O ") for node in cluster.nodes]


def test_each_command_is_shown_once_and_housekeeping_is_not(cluster, proxy, client, protocol):
    watcher = monitor(proxy, protocol=protocol)
    for key in KEYS:
        client.call("SADD", key, 'a "b"')
    client.call("PROXY", "REFRESH")
    cluster.wait_replicated()
    shown = monitored(watcher, proxy)
    assert sorted(shown) == [b'"SADD" "%b" "a \\"b\\""' % key for key in KEYS]


def test_a_line_has_the_form_that_redis_gives_it(proxy, client):
    watcher = monitor(proxy)
    client.call("GET", "foo")
    assert re.fullmatch(rb'\+\d+\.\d{6} \[0 [\d.]+:\d+\] "GET" "foo"\r\n', watcher.read_raw())


def test_helper_keys_are_not_shown(proxy, client):
    client.pipeline([("SADD", "foo", 1), ("SADD", "bar", 2)])
    watcher = monitor(proxy)
    assert client.call("SUNIONSTORE", "c", "foo", "bar") == 2
    shown = b" ".join(monitored(watcher, proxy))
    assert b'"foo"' in shown and b"__slotwise__" not in shown


@pytest.mark.needs_server("6.2", "a monitor may use the keyspace")
@pytest.mark.parametrize("command", [
    ("GET", "foo"), ("SET", "foo", 1), ("DBSIZE",), ("PUBLISH", "a", "m"), ("EVAL", "return", 0),
])
def test_a_monitor_may_not_use_the_keyspace(proxy, plain, command):
    assert reworded(monitor(proxy).raw(*command)) == reworded(monitor(plain).raw(*command))


def test_a_second_monitor_command_gets_no_reply_and_reset_ends_it(cluster, proxy):
    watcher = monitor(proxy)
    assert monitors(cluster) == [1, 1, 1, 0, 0, 0]
    watcher.write(encode("MONITOR") + encode("RESET"))
    assert watcher.read() == b"RESET"
    assert watcher.call("GET", "foo") is None
    wait_until(lambda: not any(monitors(cluster)))


@pytest.mark.needs_server("6.2", "MONITOR may be queued")
def test_monitor_inside_a_transaction_is_refused(compare):
    compare(("MULTI",), ("MONITOR",), ("EXEC",), ("GET", "foo"))


def test_monitoring_needs_the_right_and_ends_with_the_user(cluster, proxy):
    user = {"username": "watcher", "password": "secret"}
    cluster.call_all("ACL", "SETUSER", "watcher", "on", ">secret", "+@all", "-monitor", "~*")
    try:
        client = proxy.connect(**user)
        assert client.attempt("MONITOR").code == "NOPERM"
        assert client.call("GET", "foo") is None
        cluster.call_all("ACL", "SETUSER", "watcher", "+monitor")
        watcher = monitor(proxy, **user)
    finally:
        cluster.call_all("ACL", "DELUSER", "watcher")
    watcher.read_until_closed()
    wait_until(lambda: not any(monitors(cluster)))
