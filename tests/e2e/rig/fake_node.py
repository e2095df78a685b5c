"""A scripted node, for replies that a real one cannot be made to give."""

import socket
from typing import Callable, Mapping, Optional, Union

from .connection import Connection
from .endpoint import ThreadedEndpoint

Answer = Union[bytes, None, Callable[[list[bytes]], Optional[bytes]]]


class FakeNode(ThreadedEndpoint):
    """Unless told otherwise, it is a cluster of one node that owns every slot.

    `script` maps "COMMAND" or "COMMAND SUBCOMMAND" to the exact bytes to send (b"" for silence),
    to None to hang up, or to a function of the request's words that returns either. It may be
    changed at any time. `received` lists every request.
    """

    def __init__(self, script: Optional[Mapping[str, Answer]] = None,
                 host: str = "127.0.0.1") -> None:
        self.received: list[list[bytes]] = []
        self.script: dict[str, Answer] = {
            "PING": b"+PONG\r\n",
            "HELLO": b"%1\r\n$5\r\nproto\r\n:3\r\n",
            "INFO": _bulk("redis_version:7.0.15\r\nredis_mode:cluster\r\ncluster_enabled:1\r\n"),
            "CLUSTER SLOTS": lambda _: self._slots(),
            "CLUSTER NODES": lambda _: self._nodes(),
            **dict.fromkeys(["ASKING", "AUTH", "CLIENT", "READONLY"], b"+OK\r\n"),
            **(script or {}),
        }
        super().__init__(host)

    @property
    def id(self) -> str:
        return f"{self.port:040x}"

    def serve(self, peer: socket.socket) -> None:
        connection = Connection(existing=peer)
        while (reply := self._answer(connection.read())) is not None:
            connection.write(reply)

    def _answer(self, words: list[bytes]) -> Optional[bytes]:
        self.received.append(words)
        for length in (2, 1):
            name = b" ".join(words[:length]).decode(errors="replace").upper()
            if name in self.script:
                answer = self.script[name]
                return answer(words) if callable(answer) else answer
        return b"-ERR unknown command\r\n"

    def _slots(self) -> bytes:
        return b"*1\r\n*3\r\n:0\r\n:16383\r\n*3\r\n%b:%d\r\n%b" % (
            _bulk(self.host), self.port, _bulk(self.id))

    def _nodes(self) -> bytes:
        return _bulk(f"{self.id} {self.host}:{self.port}@{self.port + 10000} "
                     "myself,master - 0 0 1 connected 0-16383\n")


def _bulk(text: str) -> bytes:
    return b"$%d\r\n%b\r\n" % (len(text), text.encode())
