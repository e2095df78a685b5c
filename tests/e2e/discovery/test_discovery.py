"""Finding the cluster, and keeping the slot map right while it changes."""

import re
import signal

import pytest

from rig import PATIENCE, Port, ReplyError, key_slot, server_is_at_least, wait_until
from support.versions import refusals

KEYS = ("bar", "c", "foo")
OFTEN = {"cluster.refresh_interval": "20ms", "log.repeat_limit": 0}
NEVER = {"cluster.refresh_interval": "3600s"}
PATIENT = {"cluster.timeout": PATIENCE / 2}


@pytest.fixture
def nowhere():
    """An address at which nothing listens."""
    port = Port()
    yield f"127.0.0.1:{port.number}"
    port.release()


class Hosts:
    """The only names that a proxy with this `environment` can look up."""

    def __init__(self, directory):
        self._path = directory / "hosts"
        self.environment = {"HOSTS_FILE": str(self._path), "RESOLV_CONF": "/dev/null"}
        self.point({})

    def point(self, names):
        draft = self._path.with_suffix(".new")
        draft.write_text("".join(f"{ip} {name}\n" for name, ip in names.items()))
        draft.replace(self._path)


@pytest.fixture
def hosts(tmp_path):
    return Hosts(tmp_path)


def assert_serves(proxy, cluster):
    value = proxy.address.encode()
    for key in KEYS:
        assert proxy.call("SET", key, value) == b"OK"
        assert cluster.owner(key).call("GET", key) == value


def assert_follows_redirects(proxy, cluster):
    """The proxy must not refresh by itself."""
    assert_serves(proxy, cluster)
    cluster.begin_move("foo", cluster.owner("bar"))
    cluster.migrate("foo")
    assert proxy.call("EXISTS", "foo") == 1
    assert refusals(cluster, proxy, "ASK") > 0
    cluster.finish_move("foo")
    assert proxy.call("EXISTS", "foo") == 1
    assert refusals(cluster, proxy, "MOVED") > 0


def topology_calls(nodes):
    # Redis 6 does not count subcommands apart.
    return sum(int(value.split(",")[0].removeprefix("calls="))
               for node in nodes for name, value in node.info("commandstats").items()
               if name in ("cmdstat_cluster", "cmdstat_cluster|nodes", "cmdstat_cluster|slots"))


def wait_for_refreshes(nodes, count=5):
    goal = topology_calls(nodes) + 2 * count
    wait_until(lambda: topology_calls(nodes) >= goal, "more refreshes")


def maps_logged(proxy):
    return re.findall(r"slot map: (\d+ shard.*)", proxy.log())


def test_a_dead_first_seed_is_passed_over(cluster, make_proxy, nowhere):
    assert_serves(make_proxy([nowhere, cluster.seeds[0]]), cluster)


def test_a_frozen_first_seed_is_not_waited_for(cluster, make_server, make_proxy):
    frozen = make_server()
    frozen.freeze()
    proxy = make_proxy([frozen.address, cluster.seeds[0]], {"cluster.connect_timeout": "600s"})
    assert_serves(proxy, cluster)


def test_it_starts_before_the_cluster_exists(make_cluster, make_proxy):
    cluster = make_cluster(form=False)
    for node in cluster.nodes:
        node.kill()
    proxy = make_proxy(cluster, {**NEVER, "log.repeat_limit": 0})
    proxy.wait_for_log(r"connection refused; check .*seeds")
    for node in cluster.nodes:
        node.restart()
    proxy.wait_for_log("no slots assigned yet")
    cluster.form()
    proxy.wait_for_log(r"slot map: 3 shards, 3 nodes(?!, only)")
    assert_serves(proxy, cluster)


def test_a_seed_name_is_looked_up_again_when_every_node_has_moved(make_cluster, make_proxy, hosts):
    cluster = make_cluster(host="127.0.0.2")
    proxy = make_proxy([f"redis.test:{cluster.nodes[0].port}"], {**NEVER, **PATIENT},
                       environment=hosts.environment)
    proxy.wait_for_log(r"redis\.test:\d+: .*check the name")
    hosts.point({"redis.test": "127.0.0.2"})
    assert_serves(proxy, cluster)
    for node in cluster.nodes:
        node.kill()
    for node in cluster.nodes:
        node.restart(host="127.0.0.3")
    cluster.wait_settled()
    hosts.point({"redis.test": "127.0.0.3"})
    assert_serves(proxy, cluster)


def test_ipv6_addresses_serve_in_the_map_and_in_redirects(make_cluster, make_proxy):
    cluster = make_cluster(host="::1")
    assert_follows_redirects(make_proxy(cluster, NEVER), cluster)


@pytest.mark.needs_server("7.0", "nodes announce no host names")
@pytest.mark.parametrize("preferred, announced, host", [
    ("hostname", "node.test", "node.test"),
    ("hostname", '""', "127.0.0.1"),
    ("unknown-endpoint", "node.test", "seed.test"),
])
def test_the_preferred_endpoint_serves_in_the_map_and_in_redirects(
        make_cluster, make_proxy, hosts, preferred, announced, host):
    cluster = make_cluster(config={"cluster-announce-hostname": announced,
                                   "cluster-preferred-endpoint-type": preferred})
    hosts.point({"node.test": "127.0.0.1", "seed.test": "127.0.0.1"})
    proxy = make_proxy([f"seed.test:{cluster.nodes[0].port}"], NEVER,
                       environment=hosts.environment)
    assert_follows_redirects(proxy, cluster)
    # Or the refresh that those set off might meet the newcomer before its name has spread.
    proxy.wait_for_log("1 slot moved")
    newcomer = cluster.add_node()
    cluster.begin_move("c", newcomer)
    cluster.migrate("c")
    assert proxy.call("EXISTS", "c") == 1
    proxy.wait_for_log(f"{host}:{newcomer.port} joined")


def test_a_lone_node_that_knows_no_address_is_served(make_cluster, make_relay, make_proxy):
    cluster = make_cluster(primaries=1)
    assert_serves(make_proxy([make_relay(cluster.nodes[0]).address]), cluster)


def test_only_the_keys_of_slots_with_no_owner_fail(make_cluster, make_proxy):
    cluster = make_cluster(config={"cluster-require-full-coverage": "no"})
    settings = {**OFTEN, "cluster.timeout": "2s"}
    early = make_proxy(cluster, settings)
    assert_serves(early, cluster)
    owner = cluster.owner("foo")
    cluster.remove_node(owner)
    early.wait_for_log("only 10923 of 16384 slots")
    clients = [early.connect(), make_proxy(cluster, settings).connect()]
    for client in clients:
        client.send("GET", "foo")
    for client in clients:
        assert "no node serves slot 12182" in str(client.read())
        assert client.call("EXISTS", "bar", "c") == 2
        assert client.call("PING") == b"PONG"
        assert b"redis_version" in client.call("INFO")
    cluster.owner("bar").call("CLUSTER", "ADDSLOTS", key_slot("foo"))
    wait_until(lambda: early.call("SET", "foo", 1), ignoring=(ReplyError,))


@pytest.mark.threads
def test_a_failover_under_200_clients_costs_a_handful_of_topology_calls(make_cluster, make_proxy):
    cluster = make_cluster(replicas=1, node_timeout=PATIENCE)
    proxy = make_proxy(cluster, {**NEVER, **PATIENT, "proxy.threads": 4})
    clients = [proxy.connect() for _ in range(200)]
    replica = cluster.replica("foo")
    counts = []

    def loop_once():
        for client in clients:
            client.send("INCR", "foo")
        counts.extend(client.read() for client in clients)
        return replica.is_primary()

    loop_once()
    cluster.ask_to_take_over(replica)
    before = topology_calls(cluster.nodes)
    wait_until(loop_once, "the promotion")
    loop_once()
    assert sorted(counts) == list(range(1, len(counts) + 1))
    proxy.wait_for_log(f"{replica.address} became a primary")
    assert topology_calls(cluster.nodes) - before <= 12


def test_departed_replicas_are_forgotten(make_cluster, make_server, make_proxy):
    cluster = make_cluster(primaries=1)
    primary = cluster.nodes[0]
    proxy = make_proxy(cluster, {**OFTEN, "cluster.read_from": "any", "proxy.threads": 1})
    client = proxy.connect()
    client.call("SET", "foo", "v")
    before = proxy.descriptors()
    for turn in range(20):
        replica = make_server({"cluster-enabled": "yes"})
        primary.call("CLUSTER", "MEET", replica.host, replica.port)
        wait_until(lambda: replica.call("CLUSTER", "REPLICATE", primary.id), ignoring=(ReplyError,))
        proxy.wait_for_log(f"{replica.address} joined")
        assert client.call("GET", "foo") == b"v"
        # A first synchronisation is slow, so only some replicas are waited for.
        if turn % 8 == 0:
            wait_until(lambda: client.call("GET", "foo") and replica.calls("get"), "a replica read")
        replica.kill()
        primary.call("CLUSTER", "FORGET", replica.id)
        proxy.wait_for_log(f"{replica.address} left")
    assert maps_logged(proxy)[-1].startswith("1 shard, 1 node")
    wait_until(lambda: proxy.descriptors() <= before, "the links to close")
    assert client.call("GET", "foo") == b"v"


def test_a_seed_that_was_reset_and_reused_does_not_replace_the_map(make_cluster, make_proxy):
    cluster = make_cluster()
    seed = cluster.add_node()
    proxy = make_proxy([seed.address], OFTEN)
    assert_serves(proxy, cluster)
    cluster.nodes.remove(seed)
    with seed:
        seed.connect().pipeline([("CLUSTER", "RESET", "HARD"),
                                 ("CLUSTER", "ADDSLOTS", *range(16384))])
        wait_for_refreshes(cluster.nodes, 60)
        assert all(line.startswith("3 shards") for line in maps_logged(proxy))
        assert_serves(proxy, cluster)


def test_a_rebuilt_cluster_is_served_once_the_old_one_is_gone(
        cluster, make_cluster, make_relay, make_proxy):
    old = make_cluster(primaries=1)
    old.add_node()
    seed = make_relay(old.nodes[0])
    proxy = make_proxy([seed.address], {**NEVER, **PATIENT})
    assert_serves(proxy, old)
    seed.target = cluster.nodes[0]
    old.stop()
    proxy.call("GET", "foo")
    assert_serves(proxy, cluster)
    assert "every node is new" in proxy.log()


def test_a_reload_with_other_seeds_moves_to_their_cluster(
        cluster, make_cluster, make_proxy, tmp_path):
    old = make_cluster(primaries=1)
    path = tmp_path / "slotwise.ini"
    path.write_text(f"[cluster]\nseeds = {old.seeds[0]}\n")
    proxy = make_proxy([], NEVER, arguments=["--config", path])
    assert_serves(proxy, old)
    path.write_text(f"[cluster]\nseeds = {cluster.seeds[0]}\n")
    proxy.signal(signal.SIGHUP)
    proxy.wait_for_log("every node is new")
    wait_until(lambda: proxy.call("EXISTS", *KEYS) == 0, "the workers to take the new map")
    assert_serves(proxy, cluster)


def test_a_stale_view_does_not_replace_a_newer_one(make_fake_node, make_proxy):
    nodes = old, new, third = [make_fake_node({"GET": b"+%d\r\n" % n}) for n in range(3)]

    def view(owner, epoch):
        text = "".join(f"{node.id} {node.address}@1 master - 0 0 "
                       + (f"{epoch} connected 0-16383\n" if node is owner else "0 connected\n")
                       for node in nodes)
        return b"$%d\r\n%b\r\n" % (len(text), text.encode())

    old.script["CLUSTER NODES"] = view(old, 1)
    new.script["CLUSTER NODES"] = third.script["CLUSTER NODES"] = view(new, 2)
    proxy = make_proxy([new.address], OFTEN)
    wait_until(lambda: old.received.count([b"CLUSTER", b"NODES"]) >= 2, "the stale node's turn")
    assert len(maps_logged(proxy)) == 1
    assert proxy.call("GET", "foo") == b"1"


def test_an_idle_proxy_reads_the_commands_once_and_logs_one_map(cluster, make_proxy):
    proxy = make_proxy(cluster, OFTEN)
    version = cluster.nodes[0].info("server")["redis_version"]
    wait_for_refreshes(cluster.nodes, 30)
    assert maps_logged(proxy) == [f"3 shards, 6 nodes, version {version}"]
    if server_is_at_least("7.0"):
        assert cluster.calls("command") == 1


def test_commands_are_read_again_when_their_count_changes(make_fake_node, make_proxy):
    node = make_fake_node({"COMMAND COUNT": b":1\r\n", "COMMAND": b"*0\r\n"})
    make_proxy([node.address], OFTEN).wait_for_log("slot map: ")
    assert node.received.count([b"COMMAND"]) == 1
    node.script["COMMAND COUNT"] = b":2\r\n"
    wait_until(lambda: node.received.count([b"COMMAND"]) == 2)


@pytest.fixture
def as_user(cluster):
    """Makes a user that may run no CLUSTER, INFO or COMMAND but for the rules given."""
    def settings(*rules):
        cluster.call_all("ACL", "SETUSER", "narrow", "on", ">word", "~*", "+@all", "-cluster",
                         "-info", "-command", *rules)
        return {"cluster.username": "narrow", "cluster.password": "word"}
    yield settings
    cluster.call_all("ACL", "DELUSER", "narrow")


@pytest.mark.parametrize("allowed", ["nodes", "slots"])
def test_either_topology_command_is_enough(cluster, make_proxy, as_user, allowed):
    proxy = make_proxy(cluster, as_user(f"+cluster|{allowed}"))
    assert_serves(proxy, cluster)
    assert re.fullmatch(r"3 shards, 6 nodes, version [\d.]+", maps_logged(proxy)[0])


def test_a_user_with_neither_topology_command_is_told_which_to_allow(cluster, make_proxy, as_user):
    make_proxy(cluster, as_user()).wait_for_log("NOPERM.*allow .*CLUSTER NODES and CLUSTER SLOTS")


def test_a_plain_redis_as_seed_is_named_in_the_log(plain, make_proxy):
    make_proxy([plain.address]).wait_for_log(f"{plain.address}: it is a plain Redis")


@pytest.mark.parametrize("password, line", [("not-it", "wrong password"),
                                            (None, "a password is needed")])
def test_a_password_problem_is_named_even_beside_a_dead_seed(
        make_server, make_proxy, nowhere, password, line):
    node = make_server({"cluster-enabled": "yes"}, password="secret")
    proxy = make_proxy([nowhere, node.address], {"cluster.password": password})
    proxy.wait_for_log(rf"{node.address}: {line}.*\[cluster\] .*password")
    assert "not-it" not in proxy.log()


def test_a_tls_mismatch_is_named_either_way(plain, make_server, make_proxy, certificates):
    make_proxy([make_server(tls=certificates).address]).wait_for_log("tls = yes")
    settings = {"cluster.tls": True, **certificates.settings("cluster")}
    make_proxy([plain.address], settings).wait_for_log("tls = no")


def test_remapping_applies_to_the_map_and_to_redirects(make_cluster, make_relay, make_proxy):
    cluster = make_cluster()
    relays = [make_relay(node) for node in cluster.nodes]
    proxy = make_proxy(cluster, {**NEVER, "cluster.remap": [relay.remap for relay in relays]})
    assert_follows_redirects(proxy, cluster)
    assert all(relay.accepted > 0 for relay in relays)
    assert "remap" not in proxy.log()


def test_seeds_are_not_remapped_and_unreachable_primaries_point_at_remap(
        cluster, make_proxy, nowhere):
    rules = [f"{seed} -> {nowhere}" for seed in cluster.seeds]
    proxy = make_proxy(cluster, {"cluster.remap": rules})
    proxy.wait_for_log(r"none of the primaries .*\[cluster\] remap")
    assert maps_logged(proxy)[0].startswith("3 shards")
