"""Pub/sub on a cluster that keeps its shape."""

import pytest

from rig import ReplyError, encode, wait_until
from support.listening import KEYS, subscribe


def transcript(endpoint, protocol, commands):
    """All that comes back for the commands, each of which may have any number of replies."""
    with endpoint.connect(protocol) as connection:
        connection.write(b"".join(encode(*command) for command in [*commands, ("QUIT",)]))
        return connection.read_until_closed()


@pytest.mark.parametrize("commands", [
    [("SUBSCRIBE", "a", "b", "a"), ("PSUBSCRIBE", "p*", "*"), ("SSUBSCRIBE", "foo", "bar", "c"),
     ("SUBSCRIBE", "b", "", b"\0\r\n"), ("UNSUBSCRIBE", "a", "none", "a"), ("PUNSUBSCRIBE", "*"),
     ("SUNSUBSCRIBE", "foo", "bar", "none"), ("SUNSUBSCRIBE",), ("PUNSUBSCRIBE",)],
    pytest.param(
        [("UNSUBSCRIBE",), ("PUNSUBSCRIBE",), ("SUNSUBSCRIBE",), ("UNSUBSCRIBE", "a"),
         ("GET", "a")],
        marks=pytest.mark.server_before("8.0", "Valkey 8.0.1 refuses these with NOSUB")),
    [("SUBSCRIBE", "a"), ("GET", "a"), ("PING",), ("PING", "x"), ("PUNSUBSCRIBE",),
     ("UNSUBSCRIBE",), ("PING",), ("GET", "a"), ("SUBSCRIBE", "a")],
    [("SSUBSCRIBE", "a"), ("UNSUBSCRIBE",), ("GET", "a"), ("ZRANK", "a", "b", "c"), ("RESET",),
     ("GET", "a")],
    [("CLIENT", "REPLY", "OFF"), ("SUBSCRIBE", "a"), ("PING",), ("UNSUBSCRIBE", "a")],
    [("SUBSCRIBE",), ("PUBLISH", "a"), ("PUBSUB",), ("PUBSUB", "NUMSUB"), ("PUBSUB", "NONE"),
     ("PUBSUB", "SHARDNUMSUB"), ("PUBSUB", "CHANNELS", "a", "b"), ("PUBLISH", "nobody", "m")],
    [("MULTI",), ("SUBSCRIBE", "a"), ("PSUBSCRIBE", "b"), ("SSUBSCRIBE", "c"), ("EXEC",),
     ("GET", "a"), ("UNSUBSCRIBE",)],
], ids=["counts", "nothing", "mode", "reset", "silenced", "errors", "multi"])
@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_replies_are_those_of_one_redis(proxy, plain, protocol, commands):
    assert transcript(proxy, protocol, commands) == transcript(plain, protocol, commands)


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_messages_are_those_of_one_redis(proxy, plain, protocol):
    def heard(endpoint):
        listener = subscribe(endpoint, "SUBSCRIBE", b"news", protocol=protocol)
        frames = []
        for command in [("PSUBSCRIBE", "n*"), ("SSUBSCRIBE", "bar")]:
            listener.send(*command)
            frames.append(listener.read_raw())
        for payload in [b"", b"\r\n\0", b"x" * 300_000]:
            assert endpoint.call("PUBLISH", "news", payload) == 2
            frames += [listener.read_raw(), listener.read_raw()]
            assert endpoint.call("SPUBLISH", "bar", payload) == 1
            frames.append(listener.read_raw())
        return frames
    assert heard(proxy) == heard(plain)


@pytest.mark.threads
def test_counts_are_true_across_workers_and_proxies(cluster, proxy, make_proxy):
    other = make_proxy(cluster)
    listeners = [subscribe(each, "SUBSCRIBE", b"news") for each in (proxy, proxy, other)]
    assert listeners[2].call("PSUBSCRIBE", "__key*")[2] == 2
    for each in (proxy, other):
        assert each.call("PUBSUB", "NUMSUB", "news", "none") == [b"news", 3, b"none", 0]
        assert each.call("PUBSUB", "CHANNELS") == [b"news"]
        assert each.call("PUBSUB", "NUMPAT") == 1
        assert each.call("PUBLISH", "news", "m") == 3
        assert [one.read() for one in listeners] == [[b"message", b"news", b"m"]] * 3
    assert listeners[0].call("UNSUBSCRIBE") == [b"unsubscribe", b"news", 0]
    assert other.call("PUBLISH", "news", "m") == 2
    listeners[1].abort()
    wait_until(lambda: other.call("PUBSUB", "NUMSUB", "news") == [b"news", 1])


@pytest.mark.needs_server("6.2", "NUMPAT counts subscriptions, not patterns")
@pytest.mark.parametrize("verb, name", [
    ("SUBSCRIBE", b"__keyevent@1__:set"), ("PSUBSCRIBE", b"__key*@0__:*"), ("PSUBSCRIBE", b"*")])
def test_what_the_proxy_itself_listens_to_is_not_counted(proxy, plain, compare, verb, name):
    questions = [("PUBSUB", "NUMPAT"), ("PUBSUB", "CHANNELS"), ("PUBSUB", "CHANNELS", "__*")]
    with subscribe(proxy, verb, name), subscribe(plain, verb, name):
        compare(*questions, ("MULTI",), *questions, ("EXEC",))


def test_a_publish_inside_a_transaction_is_counted(proxy, client):
    listener = subscribe(proxy, "SUBSCRIBE", b"news")
    for key in KEYS:
        client.pipeline([("MULTI",), ("SET", key, 1), ("PUBLISH", "news", key)])
        assert client.call("EXEC") == [b"OK", 1]
        assert listener.read() == [b"message", b"news", key]


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_shard_channels_of_any_slots_are_counted_for_the_whole_cluster(proxy, client):
    listener = subscribe(proxy, "SSUBSCRIBE", *KEYS)
    second = subscribe(proxy, "SSUBSCRIBE", b"foo")
    assert sorted(client.call("PUBSUB", "SHARDCHANNELS")) == KEYS
    assert client.call("PUBSUB", "SHARDNUMSUB", "foo", "none", "bar", "foo", "c") == [
        b"foo", 2, b"none", 0, b"bar", 1, b"foo", 2, b"c", 1]
    for name, count in zip(KEYS, [1, 1, 2]):
        assert client.call("SPUBLISH", name, "m") == count
        assert listener.read() == [b"smessage", name, b"m"]
    assert second.read() == [b"smessage", b"foo", b"m"]


def test_each_counted_message_arrives_between_the_confirmations(proxy, client):
    listener = proxy.connect()
    for _ in range(20):
        listener.write((encode("SUBSCRIBE", "a", "b") + encode("UNSUBSCRIBE", "a", "b")) * 5)
        counts = client.pipeline([("PUBLISH", "a", number) for number in range(300)])
        heard = []
        for _ in range(5):
            assert [listener.read()[0] for _ in "ab"] == [b"subscribe"] * 2
            while (frame := listener.read())[0] == b"message":
                heard.append(int(frame[2]))
            assert [frame, listener.read()] == [[b"unsubscribe", b"a", 1],
                                                [b"unsubscribe", b"b", 0]]
        assert heard == [number for number, count in enumerate(counts) if count]


def test_unsubscribing_from_all_confirms_each_of_many_channels(proxy, client):
    names = [b"channel%d" % number for number in range(3000)]
    listener = subscribe(proxy, "SUBSCRIBE", *names)
    assert " sub=3000 psub=0 ssub=0 " in client.call("CLIENT", "LIST", "TYPE", "pubsub").decode()
    listener.send("UNSUBSCRIBE")
    frames = [listener.read() for _ in names]
    assert sorted(frame[1] for frame in frames) == sorted(names)
    assert [frame[2] for frame in frames] == list(reversed(range(3000)))
    assert client.call("PUBSUB", "CHANNELS") == []


@pytest.mark.parametrize("verb, name", [
    ("SUBSCRIBE", b"__keyevent@0__:set"), ("PSUBSCRIBE", b"__keyevent@*"), ("PSUBSCRIBE", b"*"),
    ("PSUBSCRIBE", b"?_[jk]eyevent@0__:set"), ("PSUBSCRIBE", b"\\__keyevent@0__:se?"),
])
def test_each_key_event_arrives_once(cluster, proxy, client, verb, name):
    cluster.call_all("CONFIG", "SET", "notify-keyspace-events", "E$")
    listener = subscribe(proxy, verb, name)
    for key in KEYS:
        client.call("SET", key, 1)
    cluster.wait_replicated()
    assert sorted(listener.read()[-1] for _ in KEYS) == KEYS
    assert listener.call(verb.replace("SUB", "UNSUB"))[1:] == [name, 0]


def test_a_publish_that_matches_a_pattern_on_every_primary_arrives_once(proxy, client):
    listener = subscribe(proxy, "PSUBSCRIBE", b"*")
    for number in range(50):
        assert client.call("PUBLISH", "news", number) == 1
        assert listener.read() == [b"pmessage", b"*", b"news", b"%d" % number]
    assert listener.call("PUNSUBSCRIBE") == [b"punsubscribe", b"*", 0]


def test_other_patterns_take_one_node(cluster, proxy):
    with subscribe(proxy, "PSUBSCRIBE", b"news*", b"__key", b"\\*_keyspace@*"):
        assert [node.call("PUBSUB", "NUMPAT") for node in cluster.primaries()] == [0, 0, 3]


def test_events_about_helper_keys_are_not_shown(cluster, proxy, client):
    client.pipeline([("SADD", "foo", 1), ("SADD", "bar", 2)])
    cluster.call_all("CONFIG", "SET", "notify-keyspace-events", "KEA")
    listener = subscribe(proxy, "PSUBSCRIBE", b"__key*")
    assert client.call("SUNIONSTORE", "c", "foo", "bar") == 2
    assert [listener.read()[2:] for _ in range(2)] == [
        [b"__keyspace@0__:c", b"sunionstore"], [b"__keyevent@0__:sunionstore", b"c"]]
    assert listener.call("PUNSUBSCRIBE") == [b"punsubscribe", b"__key*", 0]


@pytest.mark.needs_server("7.0", "there are no shard channels")
def test_subscriptions_come_back_after_their_links_are_cut(cluster, proxy, client):
    listener = subscribe(proxy, "SUBSCRIBE", b"news")
    assert listener.call("SSUBSCRIBE", "bar") == [b"ssubscribe", b"bar", 1]
    assert sum(cluster.call_all("CLIENT", "KILL", "TYPE", "pubsub")) == 2
    for verb, name in [("PUBLISH", b"news"), ("SPUBLISH", b"bar")]:
        wait_until(lambda: client.call(verb, name, "m"))
        assert listener.read()[1:] == [name, b"m"]


def test_a_change_of_protocol_keeps_the_subscriptions(proxy, client):
    listener = subscribe(proxy, "SUBSCRIBE", b"news", protocol=3)
    listener.call("HELLO", 2)
    assert client.call("PUBLISH", "news", "m") == 1
    assert listener.read_raw() == encode("message", "news", "m")


@pytest.fixture
def reader(cluster):
    cluster.call_all("ACL", "SETUSER", "reader", "on", ">secret", "+@all", "resetchannels",
                     "&open*")
    yield {"username": "reader", "password": "secret"}
    cluster.call_all("ACL", "DELUSER", "reader")


@pytest.mark.needs_server("6.2", "rights to channels")
@pytest.mark.parametrize("verb", [
    "SUBSCRIBE",
    pytest.param("SSUBSCRIBE", marks=pytest.mark.needs_server("7.0", "no such command"))
])
def test_one_forbidden_channel_fails_the_whole_command(proxy, client, reader, verb):
    listener = subscribe(proxy, verb, b"open1", **reader)
    assert listener.attempt(verb, "open2", "closed", "open3").code == "NOPERM"
    listing = verb.replace("SSUBSCRIBE", "SHARDCHANNELS").replace("SUBSCRIBE", "CHANNELS")
    wait_until(lambda: client.call("PUBSUB", listing) == [b"open1"])
    assert listener.call(verb, "open4")[2] == 2


@pytest.mark.needs_server("6.2", "rights to channels")
@pytest.mark.parametrize("change", [("SETUSER", "reader", "resetchannels"), ("DELUSER", "reader")])
def test_a_subscriber_whose_user_loses_the_right_is_closed(cluster, proxy, reader, change):
    listener = subscribe(proxy, "SUBSCRIBE", b"open", **reader)
    cluster.call_all("ACL", *change)
    assert listener.read_until_closed() == b""


@pytest.mark.needs_server("6.2", "rights to channels")
def test_subscriptions_follow_a_change_of_user(cluster, proxy, client, reader):
    listener = subscribe(proxy, "SUBSCRIBE", b"open", protocol=3)
    listener.call("AUTH", "reader", "secret")
    listener.send("SUBSCRIBE", "closed")
    assert listener.read().code == "NOPERM"
    wait_until(lambda: client.call("PUBLISH", "open", "m"))
    assert listener.read() == [b"message", b"open", b"m"]


def test_subscriptions_past_the_limit_are_refused_and_the_others_stay(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.input": "64kb"})
    listener = subscribe(proxy, "SUBSCRIBE", b"news")
    with pytest.raises(ReplyError, match=r"too many subscriptions.*\[limits\] input"):
        listener.call("SUBSCRIBE", *range(1000))
    assert listener.call("SUBSCRIBE", "more") == [b"subscribe", b"more", 2]
    assert sorted(proxy.call("PUBSUB", "CHANNELS")) == [b"more", b"news"]


def test_subscribing_fails_in_time_while_there_is_no_cluster(make_proxy, make_server):
    proxy = make_proxy([make_server().address], {"cluster.timeout": "200ms"}, wait=False)
    with wait_until(proxy.connect, ignoring=(OSError,)) as client:
        for command in [("SUBSCRIBE", "a"), ("SSUBSCRIBE", "a"), ("MONITOR",)]:
            assert client.attempt(*command).code == "UNAVAILABLE"
        assert client.call("PING") == b"PONG"


def test_a_subscriber_that_stops_reading_is_cut_off_alone(make_cluster, make_proxy):
    proxy = make_proxy(make_cluster(primaries=1))
    stalled, reading = (subscribe(proxy, "SUBSCRIBE", b"news") for _ in range(2))
    publisher, payload = proxy.connect(), b"x" * 50_000
    batch, expected = (encode(verb, "news", payload) * 10 for verb in ("PUBLISH", "message"))
    counts, heard = [], bytearray(len(expected))
    with reading.socket.makefile("rb") as stream:
        for _ in range(1000):
            publisher.write(batch)
            counts += [publisher.read() for _ in range(10)]
            assert stream.readinto(heard) == len(heard) and heard == expected
    assert counts.count(2) * len(payload) > 64e6
    proxy.wait_for_log(r"passed \[limits\] output")
    wait_until(lambda: publisher.call("PUBSUB", "NUMSUB", "news") == [b"news", 1])
    assert len(stalled.read_until_closed()) < 64e6
