"""Libraries whose scripts touch keys in several slots, unmodified, each through its preset.

The programs are in ../clients/. Each ends with its library's own commands for cleaning up.
"""

import sys
from datetime import datetime, timezone

import pytest
import redis
import rq

from support.programs import environment, execute, report

BULLMQ = {
    "results": [4, 9, 16, "no luck", 61], "counts": {"completed": 5, "failed": 1, "active": 0},
    "cleaned": 5, "before_drain": 2, "after_drain": 0,
}


@pytest.fixture
def with_preset(cluster, make_proxy):
    return lambda name: make_proxy(cluster, {"keys.presets": name})


def keys(proxy, database=0):
    return sorted(proxy.connect().pipeline([("SELECT", database), ("KEYS", "*")])[1])


@pytest.mark.needs_server("6.2", "BullMQ warns of an older server")
@pytest.mark.parametrize("database", [0, 3])
def test_bullmq_runs_a_flow_across_queues(with_preset, database):
    proxy = with_preset("bullmq")
    assert report(proxy, "node", "bullmq.mjs", "sums", "squares", database=database) == BULLMQ
    assert keys(proxy, database) == []


@pytest.mark.needs_server("6.2", "BullMQ warns of an older server")
def test_bullmq_needs_no_preset_for_queues_that_share_a_hash_tag(proxy):
    assert report(proxy, "node", "bullmq.mjs", "{work}sums", "{work}squares") == BULLMQ
    assert keys(proxy) == []


def test_bull_spreads_its_queues(with_preset, cluster):
    proxy = with_preset("bull")
    assert report(proxy, "node", "bull.mjs", "bar", "c", "foo:urgent") == 3 * [{
        "results": [4, 9, 16, "no luck"], "after_remove": ["new-1"], "after_empty": 0,
        "failed": 1, "after_clean": 0}]
    assert keys(proxy) == []
    assert all(node.calls("rpoplpush") + node.calls("brpoplpush") for node in cluster.primaries())


@pytest.mark.parametrize("prefix", ["", "laravel_database_", "laravel-database-"])
def test_laravel_works_through_two_queues(with_preset, prefix):
    proxy = with_preset("laravel")
    assert report(proxy, "php", "laravel_queue.php", prefix) == {
        "sizes": [2, 2], "results": [4, 9, 16], "failed": [5], "cleared": 3}
    assert keys(proxy) == []


def test_rq_retries_requeues_and_empties(with_preset):
    proxy = with_preset("rq")
    with redis.Redis(proxy.host, proxy.port) as connection:
        queue = rq.Queue(connection=connection)
        jobs = [queue.enqueue("rq_jobs.square", 2),
                queue.enqueue_at(datetime.now(timezone.utc), "rq_jobs.square", 3),
                queue.enqueue("rq_jobs.square_at_last_try", 4, retry=rq.Retry(1))]
        broken = queue.enqueue("rq_jobs.square", None)
        execute(proxy, "rq", "worker", "--url", environment(proxy)["REDIS_URL"], "--burst",
                "--with-scheduler")
        assert [job.return_value() for job in jobs] == [4, 9, 16]
        assert queue.failed_job_registry.get_job_ids() == [broken.id]

        broken.requeue()
        waiting = [broken, *(queue.enqueue("rq_jobs.square", number) for number in range(9))]
        assert queue.empty() == 10
        assert connection.exists(queue.key, *(job.key for job in waiting)) == 0


def test_django_channels_sends_to_a_group_and_flushes(with_preset):
    proxy = with_preset("django-channels")
    proxy.call("SET", "other", "kept")
    assert report(proxy, sys.executable, "channels_layer.py") == {
        "group": 4 * ["to all"], "accepted": 2, "first": {"number": 0}}
    assert keys(proxy) == [b"other"]


def test_node_resque_runs_delayed_and_retried_jobs(with_preset):
    assert report(with_preset("node-resque"), "node", "node_resque.mjs") == {
        "results": [4, 9, "no luck", 16], "failed": 0, "after_delete": 0}


@pytest.mark.parametrize("command, expected", [
    (("node", "rsmq.mjs"), {"received": ["now", None], "popped": "now", "left": 1}),
    ((sys.executable, "cacheops_models.py"),
     {"first": ["a"], "cached": ["a"], "after_save": ["b", "c"], "after_invalidate": ["d", "c"]}),
], ids=["rsmq", "django-cacheops"])
def test_a_library_that_declares_what_is_no_key_runs_in_a_one_slot_database(
        cluster, make_proxy, command, expected):
    proxy = make_proxy(cluster, {"keys.one_slot_databases": 7})
    proxy.call("SET", "other", "kept")
    assert report(proxy, *command, database=7) == expected
    assert (keys(proxy), keys(proxy, 7)) == ([b"other"], [])
