"""The admin endpoint and --health-check."""

import ctypes
import os
import re
import signal
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest

from rig import BINARY, ROOT, Connection, Port, run, wait_until

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
WAIT_FOR_THREADS = 0x40000000


def scrape(proxy):
    status, text = proxy.http("/metrics")
    assert status == 200
    run(["promtool", "check", "metrics"], input=text)
    samples = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    assert len(samples) == len(dict(samples)), "a series is repeated"
    return {name.removeprefix("slotwise_"): float(value) for name, value in samples}


def health_check(*flags):
    return run([BINARY, "--health-check", *flags], check=False)


def exchange(proxy, request):
    with Connection("127.0.0.1", proxy.admin_port) as connection:
        with suppress(ConnectionError):
            connection.write(request)
        return connection.read_until_closed()


@contextmanager
def stuck_worker(proxy):
    """SIGSTOP would stop every thread; a debugger's interrupt stops one."""
    names = Path(f"/proc/{proxy.pid}/task").glob("*/comm")
    thread = next(int(name.parent.name) for name in names if name.read_text() == "worker-1\n")
    ptrace = ctypes.CDLL(None).ptrace
    assert ptrace(PTRACE_SEIZE, thread, None, None) == 0
    ptrace(PTRACE_INTERRUPT, thread, None, None)
    os.waitpid(thread, WAIT_FOR_THREADS)
    try:
        yield
    finally:
        if ptrace(PTRACE_DETACH, thread, None, None) != 0:
            os.waitpid(thread, WAIT_FOR_THREADS)


def test_it_is_healthy_at_once_and_ready_with_a_map(make_cluster, make_proxy):
    cluster = make_cluster(1, form=False)
    proxy = make_proxy(cluster, admin=True)
    proxy.wait_for_log("slot map")
    assert proxy.http("/healthz") == (200, "ok\n")
    assert proxy.http("/readyz") == (503, "no slot map yet\n")
    assert scrape(proxy)["ready"] == 0
    cluster.form()
    wait_until(lambda: proxy.http("/readyz?verbose") == (200, "ok\n"))
    assert proxy.call("INCR", "foo") == 1

    node = cluster.nodes[0]
    failures = scrape(proxy)["refresh_failures_total"]
    node.kill()
    proxy.connect().send("GET", "foo")
    wait_until(lambda: scrape(proxy)[f'node_up{{node="{node.address}"}}'] == 0)
    wait_until(lambda: scrape(proxy)["refresh_failures_total"] > failures)
    assert proxy.http("/readyz")[0] == 200
    node.restart()


@pytest.mark.threads
def test_metrics_add_up_what_every_worker_did(cluster, make_proxy):
    proxy = make_proxy(cluster, admin=True)
    clients = [proxy.connect() for _ in range(4)]
    for client in clients:
        client.pipeline([("SET", "foo", "text"), ("INCR", "foo"), ("MGET", "bar", "c"), ("NO",)])
    metrics = scrape(proxy)
    node = f'node="{cluster.owner("foo").address}"'
    expected = {
        'requests_total{command="set"}': 4, 'request_errors_total{command="set"}': 0,
        'request_errors_total{command="incr"}': 4, 'cross_slot_requests_total{command="mget"}': 4,
        'request_duration_seconds_bucket{command="set",le="+Inf"}': 4,
        f"node_requests_total{{{node}}}": 8, f"node_request_errors_total{{{node}}}": 4,
        f"node_request_duration_seconds_count{{{node}}}": 8, f"node_up{{{node}}}": 1,
        f"node_slots{{{node}}}": 5461, f"node_shared_links{{{node}}}": metrics["workers"],
        "clients": 4, "slots_covered": 16384, "ready": 1, "moved_redirects_total": 0,
    }
    assert {name: metrics[name] for name in expected} == expected
    assert metrics["buffer_bytes"] > 0 and metrics["refreshes_total"] > 0
    commands = {found for name in metrics for found in re.findall('command="(.*?)"', name)}
    assert commands == {"set", "incr", "mget"}


def test_a_slow_request_is_in_no_bucket_below_its_time(cluster, make_proxy):
    proxy = make_proxy(cluster, admin=True)
    cluster.owner("foo").call("CLIENT", "PAUSE", 300)
    proxy.call("GET", "foo")
    metrics = scrape(proxy)
    seconds = metrics['request_duration_seconds_sum{command="get"}']
    pattern = re.compile(r'request_duration_seconds_bucket\{command="get",le="(.*)"')
    buckets = {float(found[1]): count for name, count in metrics.items()
               if (found := pattern.match(name))}
    assert len(buckets) == 19 and seconds > 0
    assert buckets == {bound: int(seconds < bound) for bound in buckets}


def test_nodes_at_one_address_are_one_series(cluster, make_proxy):
    rules = [f"{node.address} -> 127.0.0.1:{cluster.nodes[0].port}" for node in cluster.nodes]
    proxy = make_proxy(cluster, {"cluster.remap": rules}, admin=True)
    wait_until(lambda: proxy.http("/readyz")[0] == 200)
    slots = {name: count for name, count in scrape(proxy).items() if name.startswith("node_slots")}
    assert slots == {f'node_slots{{node="{cluster.nodes[0].address}"}}': 16384}


def test_the_manual_lists_exactly_the_metrics(cluster, make_proxy):
    text = make_proxy(cluster, admin=True).http("/metrics")[1]
    manual = (ROOT / "docs/monitoring.md").read_text()
    listed = re.findall(r"^\| `(slotwise_\w+)`", manual, re.MULTILINE)
    assert sorted(listed) == sorted(re.findall(r"# TYPE (\w+)", text))


def test_bad_requests_are_refused(cluster, make_proxy):
    proxy = make_proxy(cluster, admin=True)
    assert proxy.http("/")[0] == 404
    assert proxy.http("/healthz", "POST")[0] in (405, 501)
    assert exchange(proxy, b"HEAD /metrics HTTP/1.1\r\n\r\n").endswith(b"\r\n\r\n")
    for request in (b"PING\r\n", b"GET /healthz HTTP/1.1\r\nName: " + b"x" * 20000,
                    b"GET /healthz HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n"):
        assert re.match(rb"HTTP/1\.\d 4", exchange(proxy, request))
    assert proxy.http("/healthz")[0] == 200


def test_idle_connections_are_bounded_and_keep_no_probe_out(cluster, make_proxy):
    proxy = make_proxy(cluster, admin=True, descriptors=64)
    with ExitStack() as stack:
        idle = [stack.enter_context(Connection("127.0.0.1", proxy.admin_port)) for _ in range(100)]
        idle[-1].write(b"GET /metrics HTTP/1.1\r\n")
        assert proxy.http("/healthz")[0] == 200
        assert all(connection.read_until_closed() == b"" for connection in idle[:84])
        assert proxy.call("INCR", "foo") == 1
        assert "cannot accept" not in proxy.log()
        proxy.stop()


def test_a_stuck_worker_fails_the_health_check_until_it_moves(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.threads": 2}, admin=True)
    assert proxy.http("/healthz")[0] == 200
    with stuck_worker(proxy), ExitStack() as stack:
        for _ in range(40):
            waiting = stack.enter_context(Connection("127.0.0.1", proxy.admin_port))
            waiting.write(b"GET /metrics HTTP/1.1\r\n\r\n")
        for _ in range(50):
            assert proxy.http("/healthz") == (503, "a worker does not answer\n")
        assert proxy.http("/metrics")[0] == 503
        result = health_check("--set", f"admin.listen=127.0.0.1:{proxy.admin_port}")
        assert result.returncode == 1 and "503" in result.stderr
        assert proxy.log().count("a worker has not answered") == 2
    wait_until(lambda: proxy.http("/healthz")[0] == proxy.http("/metrics")[0] == 200)


def test_a_stuck_worker_does_not_outlast_the_drain_timeout(cluster, make_proxy):
    proxy = make_proxy(cluster, {"proxy.threads": 2, "proxy.drain_timeout": "300ms"}, admin=True)
    wait_until(lambda: scrape(proxy)["connections_total"] == 1)
    with stuck_worker(proxy):
        proxy.signal(signal.SIGTERM)
        wait_until(lambda: "State:\tZ" in Path(f"/proc/{proxy.pid}/status").read_text())
    assert proxy.wait_exit() == 0


def test_an_admin_port_in_use_is_a_failure(cluster, proxy, make_proxy, tmp_path):
    second = make_proxy(cluster, {"admin.listen": proxy.address}, listen=[f"unix:{tmp_path}/s"],
                        wait=False)
    assert second.wait_exit() == 1
    assert f"{proxy.address}: the port is already in use" in second.log()
    assert not (tmp_path / "s").exists()


def test_the_health_check_prefers_the_admin_endpoint(cluster, make_proxy, tmp_path):
    admin = f"admin.listen=unix:{tmp_path}/admin"
    proxy = make_proxy(cluster, arguments=["--set", admin])
    proxy.wait_for_log("admin endpoint on")
    unused = Port()
    assert health_check("--set", admin, "--listen", f"127.0.0.1:{unused.number}").returncode == 0
    result = health_check("--set", f"admin.listen=127.0.0.1:{unused.number}",
                          "--listen", proxy.address)
    assert result.returncode == 1 and "connection refused" in result.stderr


def test_the_health_check_pings_any_kind_of_listener(cluster, make_proxy, certificates, tmp_path):
    locked = make_proxy(cluster, {"proxy.password": "secret"},
                        listen=["127.0.0.1:{port}", f"unix:{tmp_path}/s"])
    for address in (*locked.listen, f"0.0.0.0:{locked.port}"):
        result = health_check("--listen", address)
        assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    secure = make_proxy(cluster, {"proxy.tls_require_client_cert": True}, tls=certificates)
    files = [f"--set={name}={path}" for name, path in certificates.settings("proxy").items()]
    assert health_check("--listen", secure.listen[0], *files).returncode == 0
    secure.stop()
    assert health_check("--listen", secure.listen[0], *files).returncode == 1


def test_the_health_check_fails_on_silence_or_a_wrong_answer(proxy, make_fake_node):
    result = health_check("--listen", make_fake_node({"PING": b"-ERR \x1b[2J\r\n"}).address)
    assert result.returncode == 1 and r"-ERR \x1b[2J" in result.stderr
    proxy.process.freeze()
    result = health_check("--listen", proxy.address)
    assert result.returncode == 1 and "did not answer in time" in result.stderr
