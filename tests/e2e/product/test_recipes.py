"""What conf/ and the manual give an operator works as it stands."""

import json
import re

import pytest

from rig import BINARY, ROOT, run, server_is_at_least

ALERTS = ROOT / "conf/alerts.yaml"
DASHBOARD = ROOT / "conf/dashboard.json"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_manuals_settings_load(tmp_path, certificates):
    files = {"cert": certificates.cert, "key": certificates.key, "ca": certificates.ca,
             "password": tmp_path / "password"}
    files["password"].write_text("secret\n")
    samples = [sample for page in PAGES
               for sample in re.findall(r"```ini\n(.*?)```", page.read_text(), re.DOTALL)]
    assert samples
    for sample in samples:
        (tmp_path / "sample.ini").write_text(re.sub(
            r"([a-z]+)_file = .*", lambda line: f"{line[1]}_file = {files[line[1]]}", sample))
        run([BINARY, "--check-config", "--config", tmp_path / "sample.ini", "127.0.0.1:7000"])


def test_the_manuals_links_lead_somewhere():
    def anchors(page):
        return [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
                for title in re.findall(r"(?m)^#+ (.*)", page.read_text())]

    links = [(page, *link) for page in PAGES
             for link in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text())]
    assert links
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (page, name, anchor)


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
    manual = (ROOT / "docs/security.md").read_text()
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
