"""Clients that wait on keys in several slots. Unless a test says so, no poll comes to their aid."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rig import server_is_at_least, wait_until
from support.blocked import block, wait_blocked

NO_POLL = {"cluster.poll_interval": "1h"}


@pytest.fixture
def proxy(cluster, make_proxy):
    return make_proxy(cluster, NO_POLL)


def wait_armed(cluster, keys):
    wait_until(lambda: sum(int(node.info("stats")["tracking_total_keys"])
                           for node in cluster.primaries()) >= keys, "the keys being tracked")


@pytest.fixture
def make_user(cluster):
    def make(*rules):
        cluster.call_all("ACL", "SETUSER", "worker", "on", ">secret", "+@all", *rules)
        return {"username": "worker", "password": "secret"}
    yield make
    cluster.call_all("ACL", "DELUSER", "worker")


GROUPS = [f"XGROUP CREATE {key} g $ MKSTREAM" for key in ("bar", "foo")]
READ_GROUP = "XREADGROUP GROUP g me BLOCK 0 STREAMS bar foo > >"
WAKINGS = [
    ([], "BRPOP bar c foo 0", ["RPUSH foo a b"]),
    ([], "BLPOP foo foo bar foo 0", ["RPUSH foo a b"]),
    ([], "BLMPOP 0 2 bar foo RIGHT COUNT 2", ["RPUSH foo a b c"]),
    ([], "BZPOPMAX bar foo 0", ["ZADD foo 1.5 a 2.5 b"]),
    ([], "BZMPOP 0 2 bar foo MIN COUNT 5", ["ZADD foo 1 a 2 b"]),
    ([], "BLPOP bar foo 0", ["ZADD foo 1 a", "DEL foo", "RPUSH foo a"]),
    ([], "BLPOP bar foo 0", ["FLUSHALL", "RPUSH foo a"]),
    (["XADD bar 5-1 f v"], "XREAD BLOCK 0 STREAMS bar foo $ $", ["XADD foo 1-1 f v"]),
    (["XADD bar 5-1 f v"], "XREAD BLOCK 0 STREAMS bar foo 7 $",
     ["XADD bar 6-1 f v", "XADD bar 7-1 f v"]),
    (GROUPS, READ_GROUP, ["XADD foo 1-1 f v"]),
    (GROUPS, READ_GROUP, ["DEL foo"]),
    (GROUPS, READ_GROUP, ["SET foo text"]),
]
# Later servers run the whole command again when it wakes, and stumble over a key of another type.
if not server_is_at_least("7.2"):
    WAKINGS += [
        ([], "BLPOP bar foo 0", ["SET bar text", "RPUSH foo a"]),
        ([], "BZPOPMIN bar foo 0", ["RPUSH bar a", "ZADD foo 1 a"]),
        ([], "XREAD BLOCK 0 STREAMS bar foo 0 $", ["SET foo text", "XADD bar 1-1 f v"]),
    ]


@pytest.mark.needs_server("7.0", "there is no BLMPOP, and a deleted stream wakes nobody")
def test_a_client_wakes_with_what_one_redis_gives(proxy, plain, protocol):
    for before, command, after in WAKINGS:
        replies = []
        for server in (proxy, plain):
            with server.connect() as writer:
                writer.pipeline([line.split() for line in ["FLUSHALL", *before]])
                with block(server, *command.split(), protocol=protocol) as waiter:
                    for line in after:
                        writer.call(*line.split())
                    replies.append(waiter.read_raw())
        assert replies[0] == replies[1], (command, after)


def test_the_poll_finds_a_destroyed_group(cluster, make_proxy, plain):
    errors = []
    for server in (make_proxy(cluster, {"cluster.poll_interval": "20ms"}), plain):
        server.connect().pipeline([line.split() for line in GROUPS])
        waiter = block(server, *READ_GROUP.split())
        server.call("XGROUP", "DESTROY", "foo", "g")
        errors.append(waiter.read())
    assert errors[0] == errors[1] and errors[0].code == "NOGROUP"


def test_a_failing_group_read_consumes_nothing(compare):
    compare(*[line.split() for line in GROUPS], ("XADD", "bar", "1-1", "f", "v"), ("SET", "c", 1))
    for other, start in [("absent", ">"), ("c", ">"), ("foo", "$"), ("foo", "1-x"), ("foo", "-")]:
        read = "XREADGROUP", "GROUP", "g", "me", "STREAMS", "bar", other, ">", start
        refusal, _ = compare(read, ("XPENDING", "bar", "g"))
        assert refusal.startswith(b"-")


def test_options_too_long_to_repeat_are_refused(cluster, make_proxy):
    client = make_proxy(cluster, {"limits.input": "1mb", "limits.bulk_length": "1mb"}).connect()
    reply = client.attempt("XREAD", *["COUNT", 1] * 1000, "STREAMS", *range(100), *[0] * 100)
    assert "[limits] input" in reply.text


@pytest.mark.threads
def test_the_oldest_waiter_is_served_first_on_whichever_worker(proxy, client):
    waiters = [block(proxy, "BLPOP", f"own:{number}", "foo", 0) for number in range(8)]
    waiters.pop(0).close()
    wait_blocked(proxy, 7)
    client.call("RPUSH", "foo", 0)
    assert waiters[0].read() == [b"foo", b"0"]
    client.call("RPUSH", "foo", *range(1, 8))
    assert [waiter.read()[1] for waiter in waiters[1:]] == [b"%d" % n for n in range(1, 7)]
    assert client.call("LRANGE", "foo", 0, -1) == [b"7"]


def test_an_entry_wakes_every_reader_and_one_member_of_each_group(proxy, client):
    client.pipeline([("XGROUP", "CREATE", key, group, "$", "MKSTREAM")
                     for key in ("bar", "foo") for group in "gh"])
    readers = [block(proxy, "XREAD", "BLOCK", 0, "STREAMS", "bar", "foo", "$", "$") for _ in "12"]
    *firsts, second = [block(proxy, *READ_GROUP.replace(" g ", f" {group} ").split())
                       for group in "ghg"]
    for entry, woken in [(b"1-1", readers + firsts), (b"2-1", [second])]:
        client.call("XADD", "foo", entry, "f", "v")
        for waiter in woken:
            assert waiter.read() == [[b"foo", [[entry, [b"f", b"v"]]]]]


def test_many_waiters_share_a_few_links_and_one_push_sends_few_to_the_nodes(cluster, make_proxy):
    proxy = make_proxy(cluster, {**NO_POLL, "proxy.threads": 2})
    waiters = [proxy.connect() for _ in range(300)]
    for number, waiter in enumerate(waiters):
        waiter.send("BRPOP", "foo", f"own:{number}", 0)
    wait_blocked(proxy, 300)
    wait_armed(cluster, 301)
    for node in cluster.primaries():
        assert node.call("CLIENT", "LIST").count(b"name=slotwise") <= 6
    owner = cluster.owner("foo")
    before = owner.calls("brpop")
    proxy.call("RPUSH", "foo", "v")
    wait_blocked(proxy, 299)
    # Each worker may hear of the push, of its check and of the pop, and a try may follow each.
    assert owner.calls("brpop") - before <= 20


@pytest.mark.threads
def test_racing_consumers_get_every_element_once(proxy):
    keys = ["bar", "c", "foo"]

    def consume(number):
        with proxy.connect() as connection:
            order = keys[number % 3:] + keys[:number % 3]
            return [int(connection.call("BLPOP", *order, 0)[1]) for _ in range(100)]

    with ThreadPoolExecutor(6) as pool, proxy.connect() as producer:
        results = pool.map(consume, range(6))
        for number in range(600):
            producer.call("RPUSH", keys[number % 3], number)
        assert sorted(sum(results, [])) == list(range(600))


def test_a_lost_tracking_link_loses_no_wake_up(proxy, cluster):
    waiter = block(proxy, "BLPOP", "bar", "foo", 0)
    with cluster.owner("foo").connect() as node:
        link = wait_until(lambda: [line for line in node.call("CLIENT", "LIST").splitlines()
                                   if b" flags=t " in line and b" cmd=exists " in line])[0]
        node.pipeline([("CLIENT", "KILL", "ID", link.split()[0][3:]), ("RPUSH", "foo", "v")])
    assert waiter.read() == [b"foo", b"v"]


@pytest.mark.parametrize("ban", ["-client", "-exists", "-multi"])
def test_a_user_who_lacks_a_helping_command_is_still_served(ban, cluster, make_proxy, make_user):
    user = make_user("~*", ban)
    proxy = make_proxy(cluster, {"cluster.poll_interval": "20ms"})
    waiter = block(proxy, "BLPOP", "bar", "foo", 0, **user)
    proxy.call("RPUSH", "foo", "a", "b")
    assert waiter.read() == [b"foo", b"a"]
    assert proxy.call("LRANGE", "foo", 0, -1) == [b"b"]


def test_a_users_rights_hold_for_every_key_and_for_the_command(proxy, client, make_user):
    worker = proxy.connect(**make_user("~foo", "~c", "-brpop", "-xrevrange"))
    client.call("RPUSH", "foo", "v")
    assert worker.attempt("BLPOP", "foo", "bar", 0).text.startswith("NOPERM")
    assert worker.attempt("BRPOP", "foo", "c", 0).text.startswith("NOPERM")
    assert worker.call("BLPOP", "c", "foo", 0) == [b"foo", b"v"]
    assert "XREVRANGE" in worker.attempt("XREAD", "BLOCK", 0, "STREAMS", "c", "foo", "$", "$").text


@pytest.mark.parametrize("fill, pop", [("RPUSH foo a b", "BRPOP bar c foo 0.01"),
                                       ("ZADD foo 1 a 2 b", "BZPOPMIN foo bar 0.01")])
def test_a_queue_can_be_emptied_on_full_nodes(compare, cluster, plain, fill, pop):
    servers = [*cluster.primaries(), plain]
    compare(fill.split())
    try:
        for server in servers:
            server.call("CONFIG", "SET", "maxmemory", 1)
        replies = compare(*[pop.split()] * 3)
        assert compare(("BLPOP", "bar", "foo", -1)) == [b"-ERR timeout is negative\r\n"]
    finally:
        for server in servers:
            server.call("CONFIG", "SET", "maxmemory", 0)
    assert [b"foo" in reply for reply in replies] == [True, True, False]
