"""Real Redis processes, the real proxy, and faults in one line. See conftest.py for the fixtures.

Server, Cluster, Proxy, FakeNode and Relay start when made, and end on stop() or at the end of a
`with` block. Scripts put tests/e2e on sys.path and `import rig`.

Every endpoint (Server, Proxy, FakeNode, Relay)
    .host .port .address            .connect(protocol=2, **options) -> Connection
    .call(*words)                   one command on a connection of its own
    .info(section) -> dict of str
Connection                          Connection(host, port) or Connection(path="/a/socket")
    .call(*words)                   the value; raises ReplyError
    .attempt(*words)                the value, or the ReplyError as a value
    .raw(*words)                    the reply's exact bytes
    .pipeline(commands)  .pipeline_raw(commands)      write all, then read all; errors are values
    .send(*words)  .write(data)  .read()  .read_raw() the next frame, whether reply or push
    .push()  .pushes                the next push; those that a call has passed over
    .has_input(seconds)  .read_until_closed()  .close()  .abort()  .unread
    Strings are bytes (b"OK"), nil is None, a map is a dict, a set is a list, a push is a Push.
Server(config={}, password=, tls=Certificates, host=)
    .kill() .freeze() .thaw() .restart(host=) .stop()      .id  .calls("get")  .errors("MOVED")
    .is_primary()
Cluster(primaries=3, replicas=0, config={}, password=, tls=, host=, node_timeout=3.0, form=True)
    .nodes  .seeds  .primaries()  .owner(key)  .replica(key)  .replicas_of(node)
    .failover(key)  .wait_settled()  .wait_replicated()  .add_node(replica_of=)  .remove_node(node)
    .begin_move(key, target)  .migrate(*keys)  .finish_move(key)  .move_slot(key, target)
    .hand_over(replica)  .take_over(replica)          as planned; with no election
    .begin_atomic_move(keys, target, held=)  .finish_atomic_move(keys)
    .move_atomically(keys, target)  from Redis 8.4 and Valkey 9 on
    .wait_epochs()                  between one change of owner and the next
    .call_all(*words)  .calls("get")  .errors("MOVED")  .flush()  .form()
    An int in place of a key is a slot. `bar`, `c` and `foo` live on the three primaries, in order.
Proxy(cluster_or_seeds, {"cluster.timeout": "1s"}, listen=, arguments=, environment=,
      descriptors=, admin=False, wait=True)
    .log()  .wait_for_log(pattern)  .http("/metrics")  .rss()  .peak_rss()  .descriptors()
    .cpu_seconds()  .signal(number)  .wait_exit()  .kill()  .restart()
    .figure("timeouts")             proxy_timeouts of INFO, as an int
    .stop()                         SIGTERM; asserts exit status 0 and no sanitizer report
FakeNode({"GET": b"-ASK 1 a:1\\r\\n", "SET": function})     .script  .received
Relay(target, delay=)               .cut()  .stall(requests=, replies=)  .resume()  .refuse()
                                    .replace(old, new)
Certificates(directory)             .ca  .cert  .key  .context()
wait_until(condition)  key_slot(key)  encode(*words)  Port().number  Process(command)  run(command)
reworded(raw)                       a reply without the error wording that differs by version
server_is_at_least("7.2")           for what differs; see also conftest.py and support/versions.py

SLOTWISE_TEST_BINARY    the proxy (build/slotwise)
SLOTWISE_TEST_SERVER    the Redis or Valkey server (redis-server)
SLOTWISE_TEST_PATIENCE  seconds before a wait fails its test (60)
SLOTWISE_TEST_THREADS   the proxy's workers, where a test does not set them (2)
"""

from .certificates import Certificates
from .cluster import Cluster, key_slot
from .connection import Connection, Push, ReplyError, encode
from .endpoint import Endpoint
from .fake_node import FakeNode
from .port import Port
from .process import Process, run
from .proxy import BINARY, ROOT, Proxy
from .relay import Relay
from .server import Server, server_is_at_least
from .wait import PATIENCE, wait_until
from .wording import reworded

__all__ = [
    "BINARY", "PATIENCE", "ROOT", "Certificates", "Cluster", "Connection", "Endpoint", "FakeNode",
    "Port", "Process", "Proxy", "Push", "Relay", "ReplyError", "Server", "encode", "key_slot",
    "reworded", "run", "server_is_at_least", "wait_until",
]
