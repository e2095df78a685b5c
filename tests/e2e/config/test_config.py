"""Settings reach the real program from the file, the environment and the flags."""

import os
import re
import subprocess

import pytest

from rig import BINARY, PATIENCE, ROOT

SAMPLE = ROOT / "conf/slotwise.ini"
MANUAL = (ROOT / "docs/configuration.md").read_text()


def slotwise(*arguments, **variables):
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith("SLOTWISE_")}
    return subprocess.run([BINARY, *arguments], env={**inherited, **variables}, text=True,
                          capture_output=True, timeout=PATIENCE, check=False)


def effective(*arguments, **variables):
    result = slotwise("--check-config", *arguments, **variables)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture
def ini(tmp_path):
    return tmp_path / "slotwise.ini"


def test_the_sample_file_shows_the_defaults():
    seeds = [f"127.0.0.1:{port}" for port in (7000, 7001, 7002)]
    assert effective("--config", SAMPLE) == effective(*seeds)


def test_the_examples_in_the_manual_load(ini):
    syntax, clusters = re.findall(r"```ini\n(.*?)```", MANUAL, re.DOTALL)
    ini.write_text(syntax)
    assert "seeds = a:7000, b:7000, c:7000\n" in effective("--config", ini)
    ini.write_text(clusters)
    printed = effective("--config", ini, SLOTWISE_CLUSTER="cache")
    assert {"timeout = 2s", "read_from = nearest"} <= set(printed.splitlines())
    rules = re.findall(r"^\| `([^`]* -> [^`]*)`", MANUAL, re.MULTILINE)
    assert effective("a", SLOTWISE_CLUSTER_REMAP=",".join(rules)).count("->") == len(rules) > 0


def test_checked_settings_hide_secrets_and_load_back(ini):
    printed = effective("rediss://me:hunter2@a:1", SLOTWISE_PROXY_PASSWORD="hunter2")
    assert "hunter2" not in printed
    assert {"username = me", "tls = yes", "password = ********"} <= set(printed.splitlines())
    ini.write_text(printed)
    assert effective("--config", ini) == printed


def test_a_wrong_key_exits_2_with_its_line_and_the_nearest_name(ini):
    ini.write_text("[cluster]\nseeds = a:1\ntimout = 1\n")
    result = slotwise("--config", ini)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == (f'slotwise: {ini}:3: unknown key "timout" in [cluster]; '
                             "did you mean timeout in [cluster]?\n")


def test_no_arguments_exits_2_and_asks_for_a_seed():
    result = slotwise()
    assert result.returncode == 2
    assert result.stderr.startswith("slotwise: no seeds")


@pytest.mark.parametrize("flag, start", [("--help", "Usage: slotwise"), ("--version", "slotwise ")])
def test_help_and_version_need_no_valid_settings(flag, start):
    result = slotwise(flag, SLOTWISE_LOG_LEVEL="wrong")
    assert result.returncode == 0
    assert result.stdout.startswith(start)


def test_a_file_saved_on_windows_runs_the_named_cluster(make_cluster, make_proxy, ini):
    password = 'p\u00e4ss ;"word" #' + "x" * 300
    live = make_cluster(primaries=1)
    live.call_all("ACL", "SETUSER", "me", "on", f">{password}", "~*", "+@all")
    ini.write_text(f"[Cluster]\n  Username = me\n  Password = '{password}'\n"
                   f"[Cluster Live]\n  Seeds = {live.seeds[0]}  ; the real one\n",
                   encoding="utf-16", newline="\r\n")
    proxy = make_proxy([], arguments=["--config", ini, "--cluster", "live"])
    assert proxy.call("INCR", "foo") == 1
    assert b"user=me" in live.owner("foo").call("CLIENT", "LIST").split()


def test_the_environment_alone_runs_it_under_kubernetes(cluster, make_proxy):
    proxy = make_proxy([], environment={
        "SLOTWISE_CLUSTER_SEEDS": ",".join(cluster.seeds),
        "SLOTWISE_PORT": "tcp://127.0.0.1:1",
        "SLOTWISE_PROXY_PORT": "tcp://127.0.0.1:1",
        "SLOTWISE_ADMIN_SERVICE_HOST": "127.0.0.1",
    })
    assert proxy.call("INCR", "foo") == 1


def test_a_seed_url_and_a_secret_file_log_in_to_the_cluster(make_cluster, make_proxy, tmp_path):
    guarded = make_cluster(primaries=1, password="a, b@c")
    by_url = make_proxy([f"redis://default:a%2C%20b@c@{guarded.seeds[0]}"])
    assert by_url.call("INCR", "foo") == 1
    secret = tmp_path / "secret"
    secret.write_bytes(b"a, b@c\r\n")
    by_file = make_proxy(guarded.seeds, {"cluster.password_file": secret})
    assert by_file.call("INCR", "foo") == 2
    assert "b@c" not in by_url.log() + by_file.log()
