"""Whatever one client sends, it alone pays, and the process stays inside its limit."""

from contextlib import suppress

import pytest

from rig import BINARY, ReplyError, encode, wait_until
from support.users import wait_closed

MEGABYTE = 1024 * 1024
SANITIZED = BINARY.parent.name != "build"
COUNT = 60_000 if SANITIZED else 600_000
KEYS = [b"k%d" % number for number in range(COUNT)]
PAIRS = [word for key in KEYS for word in (key, b"1")]
LISTS = {
    "MGET": KEYS, "MSET": PAIRS, "MSETNX": PAIRS, "DEL": KEYS, "EXISTS": KEYS, "SUNION": KEYS,
    "ZUNIONSTORE": ["to", COUNT, *KEYS], "PFCOUNT": KEYS, "BITOP": ["OR", "to", *KEYS],
    "BLPOP": [*KEYS, 0.01], "LMPOP": [COUNT, *KEYS, "LEFT"], "WATCH": KEYS, "SUBSCRIBE": KEYS,
    "PSUBSCRIBE": [b"*" + key for key in KEYS], "SSUBSCRIBE": KEYS,
    "XREAD": ["BLOCK", 1, "STREAMS", *KEYS, *["$"] * COUNT],
    "XREADGROUP": ["GROUP", "g", "c", "STREAMS", *KEYS, *[">"] * COUNT],
    "EVAL_RO": ["return 1", COUNT, *KEYS], "PUBSUB": ["SHARDNUMSUB", *KEYS],
    "SORT": ["foo", *[word for key in KEYS for word in ("GET", key + b"*")]],
    "CLIENT": ["LIST", "ID", *range(1, COUNT + 1)], "SCRIPT": ["EXISTS", *KEYS],
    "INFO": KEYS[:COUNT // 10],
}


@pytest.fixture
def capped(cluster, make_proxy):
    """As the Kubernetes example has it, or a tenth of that where a sanitizer adds its own."""
    proxy = make_proxy(cluster, {"limits.memory": "20mb" if SANITIZED else "192mb",
                                 "cluster.timeout": "30s"})
    yield proxy
    assert proxy.connect().pipeline([("SET", "foo", "ok"), ("GET", "foo")]) == [b"OK", b"ok"]
    assert SANITIZED or proxy.peak_rss() < 256 * MEGABYTE


@pytest.mark.memory
@pytest.mark.needs_server("7.0", "some of the commands")
def test_every_list_at_its_limit_gets_a_reply_or_a_refusal(cluster, capped):
    bystander = capped.connect()
    for count, (name, words) in enumerate(LISTS.items(), 1):
        with capped.connect() as client:
            client.send(name, *words)
            assert bystander.call("INCR", "bystander") == count
            reply = client.read()
        if isinstance(reply, ReplyError):
            assert "[limits]" in reply.text, name
        cluster.owner("k0").call("DEL", "k0")
    wait_until(lambda: capped.figure("memory_bytes") < 12 * MEGABYTE)


@pytest.mark.memory
def test_many_greedy_clients_stay_inside_the_limit(capped):
    size = (3 if SANITIZED else 30) * MEGABYTE
    clients = [capped.connect() for _ in range(20)]
    for client in clients:
        with suppress(ConnectionError):
            client.write(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n%b" % (size, b"x" * size))
    wait_until(lambda: capped.figure("clients_dropped") >= 10)


def test_only_the_client_with_a_huge_transaction_pays(cluster, make_proxy):
    proxy = make_proxy(cluster, {"limits.memory": "32mb", "cluster.timeout": "30s"})
    listeners = [proxy.connect() for _ in range(10)]
    for listener in listeners:
        listener.call("SUBSCRIBE", "news")
    client = proxy.connect()
    client.pipeline(("SET", key, b"v" * MEGABYTE) for key in ("foo", "bar"))
    for keys in ["foo"] * 200, ["foo", "bar"] * 100:
        replies = client.pipeline([("MULTI",), *(("GET", key) for key in keys), ("EXEC",)])
        assert "[limits] memory" in replies[-1].text
    assert client.call("PUBLISH", "news", "still here") == 10
    assert proxy.info("proxy")["proxy_links_lost"] == "0"


def test_a_client_that_has_not_logged_in_holds_little(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.password": "secret"})
    before = proxy.figure("memory_bytes")
    deaf, wordy = proxy.connect(password=None), proxy.connect(password=None)
    with pytest.raises(ConnectionError):
        for _ in range(500):
            deaf.write(b"PING\r\n" * 100_000)
            assert proxy.figure("memory_bytes") < before + 2 * MEGABYTE
    wordy.write(encode("AUTH", *["x" * 16000] * 8)[:60000])
    assert "unauthenticated" in wordy.read().text
    wait_closed(wordy)
    eager = proxy.connect(password=None)
    assert eager.pipeline([("AUTH", "secret"), ("SET", "foo", b"v" * MEGABYTE)]) == [b"OK"] * 2
