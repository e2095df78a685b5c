"""Threads, descriptors and the number of clients."""

import os
import resource
import time
from contextlib import suppress

import pytest

from rig import BINARY, ReplyError, wait_until

TOO_MANY = b"-ERR max number of clients reached\r\n"


def test_automatic_threads_follow_the_affinity(cluster, make_proxy, tmp_path):
    pinned = tmp_path / "pinned"
    pinned.write_text(f'#!/bin/sh\nexec taskset -c {min(os.sched_getaffinity(0))} "{BINARY}" "$@"')
    pinned.chmod(0o700)
    for binary, most in ((pinned, 1), (BINARY, min(len(os.sched_getaffinity(0)), 4))):
        proxy = make_proxy(cluster, {"proxy.threads": "auto"}, binary=binary)
        assert 1 <= proxy.figure("threads") <= most


def test_the_soft_descriptor_limit_is_raised(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.clients": 300}, descriptors="64:1024")
    assert proxy.info("clients")["maxclients"] == "300"
    assert resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE) == (1024, 1024)


@pytest.mark.parametrize("threads", [1, 4])
def test_clients_past_the_descriptor_limit_are_refused_and_nodes_stay_reachable(
        cluster, make_proxy, threads):
    proxy = make_proxy(cluster, {"proxy.threads": threads}, descriptors=128, admin=True)
    first = proxy.connect()
    wait_until(lambda: proxy.http("/readyz")[0] == 200)
    limit = int(first.call("INFO", "clients").split(b"maxclients:")[1].split()[0])
    assert 5 < limit < 128
    wait_until(lambda: "\nslotwise_clients 1\n" in proxy.http("/metrics")[1])
    clients = [first] + [proxy.connect() for _ in range(199)]
    assert {client.read_until_closed() for client in clients[limit:]} == {TOO_MANY}
    for client in clients[:limit]:
        for protocol in (3, 2):
            client.call("HELLO", protocol)
            assert client.call("MGET", "bar", "c", "foo") == [None] * 3
    leases = int(proxy.wait_for_log("leases is lowered").split(" to ")[1])
    assert {client.call("WATCH", "foo") for client in clients[:min(limit, leases)]} == {b"OK"}
    assert f'{{reason="max_clients"}} {200 - limit}\n' in proxy.http("/metrics")[1]
    assert "raise ulimit -n" in proxy.wait_for_log("refused a client")
    assert "cannot accept" not in proxy.log()
    first.close()
    wait_until(lambda: proxy.call("PING"), ignoring=(ReplyError, OSError))


def test_accepting_pauses_while_descriptors_are_gone(cluster, make_proxy):
    proxy = make_proxy(cluster, {"log.repeat_limit": 0})
    early = proxy.connect()
    assert early.call("INCR", "foo") == 1
    usual = resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, (3, usual[1]))
    started = time.monotonic()
    late = proxy.connect()
    proxy.wait_for_log("cannot accept a connection: Too many open files", 3)
    assert proxy.log().count("cannot accept") <= (time.monotonic() - started) * 10 + 1
    assert early.call("INCR", "foo") == 2
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, usual)
    assert late.call("INCR", "foo") == 3


def test_too_few_descriptors_for_the_workers_is_a_failure_with_its_fix(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.threads": 64}, descriptors=64, wait=False)
    assert proxy.wait_exit() == 1
    assert "raise ulimit -n, or lower [proxy] threads" in proxy.log()


def test_a_client_that_is_refused_for_memory_is_told_so(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.memory": "1mb"}, admin=True)
    clients = []

    def refusal():
        for _ in range(50):
            clients.append(proxy.connect())
            with suppress(ConnectionError):
                clients[-1].attempt("PING")
        return "memory is used up" in proxy.log()

    def is_told_so():
        refusal()
        late = proxy.connect()
        return late.has_input(0.1) and late.read_until_closed()

    wait_until(refusal)
    assert wait_until(is_told_so) == b"-ERR the proxy is out of memory (see [limits] memory)\r\n"
    metrics = proxy.http("/metrics")[1]
    assert '{reason="max_clients"} 0\n' in metrics and '{reason="memory"} 0\n' not in metrics
