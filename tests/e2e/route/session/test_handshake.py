"""The commands with which a client opens and looks after its connection."""

import pytest

from support.versions import since


def hello(client, *words):
    reply = client.call("HELLO", *words)
    return reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2]))


def test_ping_echo_and_select_answer_as_redis_does(compare):
    compare(("PING",), ("PING", "a\r\nb"), ("ECHO", ""), ("ECHO", "x" * 100_000), ("SELECT", 0),
            ("SELECT", "x"))


def test_hello_presents_one_standalone_primary(client, plain, protocol):
    ours, theirs = hello(client, protocol), hello(plain.connect(), protocol)
    assert list(ours) == list(theirs)
    assert ours == {**theirs, b"id": client.call("CLIENT", "ID")}


def test_a_change_of_protocol_takes_effect_at_its_place_in_a_pipeline(client):
    probes = [("GET", "foo"), ("MGET", "foo", "bar"), ("CLIENT", "GETNAME")]
    resp2, resp3 = ([nil, b"*2\r\n" + nil * 2, nil] for nil in (b"$-1\r\n", b"_\r\n"))
    replies = client.pipeline_raw([*probes, ("HELLO", 3), *probes, ("HELLO", 2), *probes,
                                   ("HELLO", 3), *probes, ("RESET",), *probes])
    assert [reply[:1] for reply in replies[3::4]] == [b"%", b"*", b"%", b"+"]
    del replies[3::4]
    assert replies == resp2 + resp3 + resp2 + resp3 + resp2


def test_a_refused_hello_changes_nothing(compare):
    compare(("HELLO", 4), ("HELLO", 1), ("HELLO", "x"), ("HELLO", 3, "NOPE"),
            ("HELLO", 2, "SETNAME"), ("HELLO", 3, "AUTH", "default"),
            ("HELLO", 3, "SETNAME", "a b"), ("GET", "foo"), ("CLIENT", "GETNAME"))


def test_a_name_is_checked_kept_and_reset_as_in_redis(compare):
    get = ("CLIENT", "GETNAME")
    compare(get, ("CLIENT", "SETNAME", "web"), get, ("CLIENT", "SETNAME", "a b"),
            ("CLIENT", "SETNAME", "a\n"), get, ("CLIENT", "SETNAME", ""), get,
            ("CLIENT", "SETNAME", "web"), *since("6.2", ("RESET",)), get)


def test_a_name_belongs_to_its_client_alone(proxy, client):
    hello(client, 3, "SETNAME", "mine")
    assert client.call("CLIENT", "GETNAME") == b"mine"
    assert [proxy.call("CLIENT", "GETNAME") for _ in range(4)] == [None] * 4


@pytest.mark.threads
def test_client_ids_are_unique_across_workers(proxy):
    clients = [proxy.connect() for _ in range(20)]
    assert len({client.call("CLIENT", "ID") for client in clients}) == 20


def test_a_library_may_announce_itself(client):
    assert client.call("CLIENT", "SETINFO", "LIB-NAME", "redis-py") == b"OK"
    assert client.call("CLIENT", "SETINFO", "lib-ver", "5.0.1") == b"OK"
    assert client.attempt("CLIENT", "SETINFO", "colour", "red").code == "ERR"


def test_command_describes_the_commands_of_the_cluster(compare):
    compare(("COMMAND", "COUNT"), ("COMMAND", "INFO", "get", "mset", "nope"),
            ("COMMAND", "GETKEYS", "MSET", "foo", 1, "bar", 2))


def test_info_has_what_clients_check_on_connecting(proxy, plain):
    fields = ["redis_version", "role", "loading", "cluster_enabled"]
    ours, theirs = proxy.info(), plain.info()
    assert [ours[field] for field in fields] == [theirs[field] for field in fields]
    assert ours["redis_mode"] == "standalone"
