"""INFO, CLIENT and PROXY: the proxy as one server, and the way to the nodes behind it."""

import pytest

from rig import ReplyError, key_slot, server_is_at_least
from support.versions import since


def fields(line):
    return dict(word.split("=", 1) for word in line.decode().split())


def sections(connection, *names):
    lines = connection.call("INFO", *names).split(b"\r\n")
    return [line for line in lines if line.startswith(b"#")]


def test_cluster_commands_get_a_standalone_servers_errors(compare):
    replies = compare(("CLUSTER", "NODES"), ("CLUSTER", "SLOTS"), ("CLUSTER", "INFO"),
                      ("SENTINEL", "MASTERS"), ("ASKING",))
    assert all(reply.startswith(b"-ERR") for reply in replies)
    compare(("ROLE",), ("READONLY",), ("READWRITE",))


def test_info_has_redis_sections_and_its_own(client, plain):
    theirs = plain.connect()
    # The proxy counts errors in front of a server that does not.
    own = [b"# Proxy"] if server_is_at_least("6.2") else [b"# Proxy", b"# Errorstats"]
    assert sections(client) == sections(theirs) + own
    for name in ("server", "CLIENTS", "memory", "keyspace", "commandstats", "nope"):
        assert sections(client, name) == sections(theirs, name)
    assert sections(client, "proxy") == [b"# Proxy"]


def test_info_adds_the_shards_up(cluster, proxy, client):
    client.pipeline([("SET", "foo", 1, "EX", 1000), ("SET", "bar", 1), ("SET", "c", 1),
                     ("MGET", "foo", "bar", "c", "none")])
    info = proxy.info("everything")
    assert info["db0"].startswith("keys=3,expires=1,")
    assert (info["keyspace_hits"], info["keyspace_misses"]) == ("3", "1")
    assert info["cmdstat_set"].startswith("calls=3,")
    assert int(info["used_memory"]) > 2 * min(int(node.info()["used_memory"])
                                              for node in cluster.primaries())
    assert info["used_memory_human"] == "%.2fM" % (int(info["used_memory"]) / 2 ** 20)
    assert (info["tcp_port"], info["connected_slaves"]) == (str(proxy.port), "0")
    assert "slave0" not in info


@pytest.mark.threads
def test_info_counts_a_script_that_every_shard_holds_once(proxy, client):
    client.call("SCRIPT", "LOAD", "return 1")
    assert proxy.info("memory")["number_of_cached_scripts"] == "1"


def test_client_list_and_kill_reach_every_worker(proxy, client):
    others = [proxy.connect() for _ in range(6)]
    ids = [other.pipeline([("CLIENT", "SETNAME", f"n{index}"), ("CLIENT", "ID")])[1]
           for index, other in enumerate(others)]
    lines = client.call("CLIENT", "LIST").splitlines()
    listed = {line["name"]: line for line in map(fields, lines)}
    assert [int(listed[f"n{index}"]["id"]) for index in range(6)] == ids
    assert len(client.call("CLIENT", "LIST", "ID", *ids[:2]).splitlines()) == 2

    assert client.call("CLIENT", "KILL", listed["n0"]["addr"]) == b"OK"
    assert client.call("CLIENT", "KILL", "ID", ids[1], "USER", "default") == 1
    assert client.call("CLIENT", "KILL", "TYPE", "pubsub") == 0
    assert client.call("CLIENT", "KILL", "LADDR", proxy.address) == 4
    assert [other.read_until_closed() for other in others] == [b""] * 6
    assert client.call("CLIENT", "KILL", "TYPE", "normal", "SKIPME", "no") == 1
    assert client.read_until_closed() == b""


def test_client_info_has_the_fields_that_tools_read(client):
    ours = fields(client.call("CLIENT", "INFO"))
    assert {"id", "addr", "name", "age", "flags", "db", "sub", "multi", "cmd", "user"} <= set(ours)
    assert (ours["flags"], ours["cmd"], ours["multi"]) == ("N", "client|info", "-1")


@pytest.mark.needs_server("7.0", "CLIENT checks its arguments otherwise")
def test_client_rejects_what_redis_rejects(compare):
    compare(*[("CLIENT", *words.split()) for words in [
        "LIST x", "LIST TYPE x", "LIST ID x", "KILL 1.2.3.4:5", "KILL ID 0", "KILL ID 987654",
        "KILL a b", "KILL ID 1 x", "KILL TYPE x", "KILL SKIPME x", "UNBLOCK x", "UNBLOCK 987654",
        "UNBLOCK 1 x", "UNBLOCK 1 2 3", "REPLY x", "NO-EVICT x", "NO-EVICT on", "NOPE"]])


def test_client_reply_silences_just_what_redis_does(client, plain):
    commands = ["CLIENT REPLY SKIP", "INCR foo", "INCR foo", "CLIENT REPLY OFF", "INCR bar", "NOPE",
                "CLIENT REPLY SKIP", "MGET foo bar", "CLIENT REPLY ON", "MGET foo bar",
                *since("6.2", "CLIENT REPLY OFF", "RESET"), "QUIT"]
    outputs = []
    for connection in (client, plain.connect()):
        connection.write("".join(command + "\r\n" for command in commands).encode())
        outputs.append(connection.read_until_closed())
    assert outputs[0] == outputs[1]


def test_proxy_shows_nodes_and_owners(cluster, proxy):
    client = proxy.connect(3)
    nodes = {node[b"address"].decode(): node for node in client.call("PROXY", "NODES")}
    assert set(nodes) == {node.address for node in cluster.nodes}
    owner = cluster.owner("foo")
    assert nodes[owner.address][b"id"].decode() == owner.id
    assert nodes[cluster.replica("foo").address][b"primary"].decode() == owner.address
    assert sum(node[b"slots"] for node in nodes.values()) == 16384
    assert client.call("PROXY", "KEYSLOT", "foo") == [key_slot("foo"), owner.address.encode()]
    assert b"KEYSLOT <key>" in client.call("PROXY", "HELP")


def test_proxy_refresh_waits_for_the_new_map(make_cluster, make_proxy):
    cluster = make_cluster()
    client = make_proxy(cluster, {"cluster.refresh_interval": "1h"}).connect()
    target = cluster.owner("bar")
    cluster.move_slot("foo", target)
    cluster.wait_settled()
    assert client.call("PROXY", "REFRESH") == b"OK"
    assert client.call("PROXY", "KEYSLOT", "foo")[1].decode() == target.address


def test_a_command_can_be_directed_at_one_node_or_all(cluster, proxy):
    client, owner = proxy.connect(3), cluster.owner("foo")
    for target in (owner.address, owner.id, "foo"):
        assert client.call("PROXY", "NODE", target, "CLUSTER", "MYID").decode() == owner.id
    assert client.call("PROXY", "ALL", "CLUSTER", "MYID") == {
        node.address.encode(): node.id.encode() for node in cluster.nodes}
    for unknown in ("127.0.0.1:1", "f" * 40):
        assert "no node is known" in str(client.attempt("PROXY", "NODE", unknown, "PING"))
    assert client.attempt("PROXY", "NODE", "bar", "GET", "foo").code == "UNAVAILABLE"


def test_commands_that_reshape_or_stop_need_the_setting_and_one_node(cluster, client, make_proxy):
    allowed = make_proxy(cluster, {"proxy.allow_admin_commands": "yes"}).connect()
    for command in ("SHUTDOWN", "REPLICAOF NO ONE", "DEBUG SLEEP 0", "MODULE UNLOAD x", "SYNC"):
        assert "not allowed through the proxy: " in str(allowed.attempt(*command.split()))
    save = ("CLUSTER", "SAVECONFIG")
    assert "allow_admin_commands" in str(client.attempt("PROXY", "NODE", "foo", *save))
    assert "PROXY NODE" in str(allowed.attempt("PROXY", "ALL", *save))
    assert allowed.call("PROXY", "NODE", "foo", *save) == b"OK"
    for command in ("SYNC", "MONITOR", "SUBSCRIBE x", "MULTI", "CLIENT REPLY OFF", "AUTH x"):
        error = allowed.attempt("PROXY", "NODE", "foo", *command.split())
        assert "cannot be directed" in str(error)


def test_the_slow_log_counts_the_wait_for_a_node(cluster, make_proxy, make_relay):
    relay = make_relay(cluster.owner("foo"), delay=0.3)
    client = make_proxy(cluster, {"cluster.remap": relay.remap, "proxy.slowlog_length": 2,
                                  "proxy.slowlog_threshold": "300ms"}).connect()
    for value in ("a", "b", "x" * 200):
        client.call("SET", "foo", value)
    entries = client.call("PROXY", "SLOWLOG", "GET")
    assert [entry[3] for entry in entries] == [
        [b"SET", b"foo", b"x" * 128 + b"... (72 more bytes)"], [b"SET", b"foo", b"b"]]
    assert entries[0][2] >= 300_000 and client.call("PROXY", "SLOWLOG", "LEN") == 2
    assert client.call("PROXY", "SLOWLOG", "RESET") == b"OK"
    assert isinstance(client.attempt("PROXY", "SLOWLOG", "NOPE"), ReplyError)


@pytest.mark.threads
def test_hot_keys_stand_out_from_many_cold_ones(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.hotkeys_sample": 1})
    for round_ in range(4):
        proxy.connect().pipeline([
            ("GET", key) for n in range(500)
            for key in ("hot", f"cold{round_}:{n}", "warm" if n % 2 else "hot")])
    client = proxy.connect()
    assert client.call("PROXY", "HOTKEYS", 2) == [[b"hot", 3000], [b"warm", 1000]]
    assert client.call("PROXY", "HOTKEYS", "RESET") == b"OK"
    assert client.call("PROXY", "HOTKEYS") == []
