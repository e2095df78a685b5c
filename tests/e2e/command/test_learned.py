"""Commands that the table lacks work once the cluster has described them."""

import pytest

from rig import Cluster, ReplyError, wait_until
from support.versions import refusals


@pytest.fixture(scope="module")
def module_cluster(tiny_module):
    with Cluster(config={"loadmodule": tiny_module}) as cluster:
        yield cluster


@pytest.fixture
def client(module_cluster, make_proxy):
    module_cluster.flush()
    with make_proxy(module_cluster).connect() as connection:
        wait_until(lambda: connection.attempt("TINY.COUNT", "foo") == 0)
        module_cluster.call_all("CONFIG", "RESETSTAT")
        yield connection


def test_a_module_command_goes_straight_to_the_owner_of_its_key(module_cluster, client):
    keys = ["bar", "c", "foo"]
    assert client.pipeline([("Tiny.Bump", "foo", key) for key in keys * 2]) == [1, 1, 1, 2, 2, 2]
    assert [module_cluster.owner(key).call("GET", key) for key in keys] == [b"2"] * 3
    assert refusals(module_cluster, client, "MOVED") == 0


def test_an_administrative_module_command_is_refused(module_cluster, client):
    with pytest.raises(ReplyError, match="'tiny.manage' is not allowed through the proxy"):
        client.call("TINY.MANAGE", "foo")
    assert module_cluster.calls("tiny.manage") == 0


def test_a_module_read_across_slots_is_staged(module_cluster, client):
    client.call("MSET", "bar", "1", "foo", "2")
    assert client.call("TINY.COUNT", "bar", "c", "foo", "bar") == 3
    assert sum(module_cluster.call_all("DBSIZE")) == 2
