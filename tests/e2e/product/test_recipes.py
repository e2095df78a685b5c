"""What conf/ and the manual give an operator works as it stands."""

import json
import re

import pytest

from rig import ROOT, run, server_is_at_least

ALERTS = ROOT / "conf/alerts.yaml"
DASHBOARD = ROOT / "conf/dashboard.json"


@pytest.mark.parametrize("path", [ALERTS, DASHBOARD], ids=["alerts", "dashboard"])
def test_each_metric_that_is_named_exists(cluster, make_proxy, path):
    proxy = make_proxy(cluster, admin=True)
    proxy.call("MGET", "foo", "bar")
    served = set(re.findall(r"(?m)^slotwise_\w+", proxy.http("/metrics")[1]))
    named = set(re.findall(r"slotwise_\w+", path.read_text()))
    assert named and not named - served


def test_promtool_takes_the_alerts_and_the_dashboards_queries(tmp_path):
    queries = [target["expr"].replace("$__rate_interval", "5m")
               for panel in json.loads(DASHBOARD.read_text())["panels"]
               for target in panel["targets"]]
    rules = [{"record": f"panel{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "panels.json").write_text(json.dumps({"groups": [{"name": "a", "rules": rules}]}))
    result = run(["promtool", "check", "rules", ALERTS, tmp_path / "panels.json"])
    assert result.stdout.count("SUCCESS") == 2 and f"{len(queries)} rules found" in result.stdout


def test_the_manuals_cluster_user_serves_applications(cluster, make_proxy):
    manual = (ROOT / "docs/operations.md").read_text()
    words = re.search(r"(?m)^ACL SETUSER slotwise .*", manual)[0].split()
    if not server_is_at_least("7.0"):
        words += re.search(r"so there add\s`(.*)`", manual)[1].split()
    cluster.call_all(*(word for word in words if word != "&*" or server_is_at_least("6.2")))
    try:
        with make_proxy(cluster, {"cluster.username": "slotwise", "cluster.password": "secret",
                                  "keys.presets": "bullmq"}) as proxy:
            client = proxy.connect()
            assert client.pipeline([
                ("SELECT", 1), ("SADD", "foo", 1), ("SUNIONSTORE", "bar", "foo", "c"),
                ("RENAME", "bar", "c"), ("MULTI",), ("INCR", "a"), ("INCR", "b"), ("EXEC",),
                ("EVAL", "return redis.call('incr', KEYS[2])", 2, "bull:a", "bull:b"), ("DBSIZE",),
                ("FLUSHDB",), ("KEYS", "*"),
            ]) == [b"OK", 1, 1, b"OK", b"OK", b"QUEUED", b"QUEUED", [1, 1], 1, 5, b"OK", []]
            assert "NOPERM" in str(client.attempt("FLUSHALL"))
    finally:
        cluster.call_all("ACL", "DELUSER", "slotwise")
