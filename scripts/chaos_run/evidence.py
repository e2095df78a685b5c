"""What is kept of a run that found a violation, since the same seed need not find it again."""

import tempfile
from datetime import datetime, timezone
from pathlib import Path
from typing import Sequence

from rig import Cluster, Connection, Process, Proxy, ReplyError

# Seconds. The proxy or a node may be what has stalled.
BRIEFLY = 2


class Timeline:
    """Faults and violations, by the clock that the logs use. Any thread may add to it."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    def note(self, text: str) -> None:
        self.lines.append(f"{datetime.now(timezone.utc):%H:%M:%S.%f} {text}")


def describe_stall(proxy: Proxy, connection: Connection) -> str:
    """Tells a reply that is cut short from one that never came, and whose turn the proxy thinks
    it is."""
    address = "addr=%s:%d " % connection.socket.getsockname()
    try:
        with proxy.connect(timeout=BRIEFLY) as other:
            clients = other.call("CLIENT", "LIST").decode().splitlines()
            view = "\n".join([*(line for line in clients if f" {address}" in line),
                              *other.call("INFO", "proxy").decode().split()])
    except (OSError, ReplyError) as error:
        view = repr(error)
    return f"of its reply, {connection.unread[:1000]!r} has come. The proxy says:\n{view}"


def keep(timeline: Timeline, cluster: Cluster, proxies: Sequence[Process]) -> Path:
    directory = Path(tempfile.mkdtemp(prefix="slotwise-chaos-"))
    (directory / "timeline.txt").write_text("".join(f"{line}\n" for line in timeline.lines))
    for process in proxies:
        (directory / f"proxy-{process.pid}.log").write_text(process.log())
    for node in cluster.nodes:
        (directory / f"node-{node.port}.log").write_text(node.log())
    return directory
