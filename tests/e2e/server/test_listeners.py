"""Where the proxy listens, and how it reaches its cluster."""

from rig import Connection, ReplyError
from support.versions import refusals


def test_ipv4_ipv6_and_unix_listeners_serve_side_by_side(cluster, make_proxy, tmp_path):
    path = tmp_path / "s"
    proxy = make_proxy(cluster, listen=["127.0.0.1:{port}", "[::1]:{port}", f"unix:{path}"])
    with Connection("::1", proxy.port) as ipv6, Connection(path=str(path), protocol=3) as unix:
        for key, client in {"bar": proxy.connect(), "c": ipv6, "foo": unix}.items():
            client.call("SET", key, key)
        assert unix.call("MGET", "bar", "c", "foo") == [b"bar", b"c", b"foo"]


def test_a_unix_socket_left_by_a_crash_is_reused_and_then_removed(cluster, make_proxy, tmp_path):
    path = tmp_path / "s"
    proxy = make_proxy(cluster, listen=[f"unix:{path}"])
    proxy.kill()
    assert path.is_socket()
    proxy.restart()
    with Connection(path=str(path)) as client:
        assert client.call("INCR", "foo") == 1
    proxy.stop()
    assert not path.exists()


def test_a_port_in_use_is_a_failure_that_names_the_address(cluster, proxy, make_proxy):
    second = make_proxy(cluster, listen=[proxy.address], wait=False)
    assert second.wait_exit() == 1
    assert proxy.address in second.log() and "in use" in second.log()


def test_any_one_node_is_seed_enough(cluster, make_proxy):
    for node in (cluster.owner("c"), cluster.replica("foo")):
        proxy = make_proxy([node.address])
        assert proxy.call("MSET", "bar", 1, "c", 2, "foo", 3) == b"OK"
        assert refusals(cluster, proxy, "MOVED") == 0


def test_clients_share_the_links_to_a_node(cluster, make_proxy, make_relay):
    relay = make_relay(cluster.owner("foo"))
    proxy = make_proxy([cluster.owner("bar").address],
                       {"cluster.remap": relay.remap, "proxy.threads": 2})
    clients = [proxy.connect() for _ in range(50)]
    assert [client.call("INCR", "foo") for client in clients] == list(range(1, 51))
    # One for each worker, and perhaps one for discovery.
    assert 1 <= relay.accepted <= 3


def test_a_cluster_that_wants_a_password_or_a_user_is_served(make_cluster, make_proxy):
    password = "p w;#\"'\\x"
    cluster = make_cluster(password=password)
    cluster.call_all("ACL", "SETUSER", "app", "on", ">secret", "~app:*", "+@all")
    keys = [f"app:{n}" for n in range(20)]
    default = make_proxy(cluster)
    user = make_proxy(cluster, {"cluster.username": "app", "cluster.password": "secret"})
    url = make_proxy([f"redis://app:secret@{cluster.seeds[0]}"])
    for protocol in (2, 3):
        for proxy in (default, user, url):
            client = proxy.connect(protocol)
            assert client.pipeline(("INCR", key) for key in keys) == [1] * 20
            assert client.call("DEL", *keys) == 20
    assert default.call("GET", "foo") is None
    assert [proxy.connect().attempt("GET", "foo").code for proxy in (user, url)] == ["NOPERM"] * 2
    assert password not in default.log() and "secret" not in user.log() + url.log()

    wrong = make_proxy(cluster, {"cluster.password": "guess", "cluster.timeout": "200ms"})
    wrong.wait_for_log("WRONGPASS|password")
    assert isinstance(wrong.connect().attempt("GET", "foo"), ReplyError)
    assert "guess" not in wrong.log()


def test_a_local_client_that_resets_at_once_is_not_called_remote(cluster, make_proxy):
    proxy = make_proxy(cluster)
    proxy.process.freeze()
    proxy.connect().abort()
    proxy.process.thaw()
    assert proxy.call("PING") == b"PONG"
    assert "protected mode" not in proxy.log()
