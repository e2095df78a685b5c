"""What everything that listens on a port has in common."""

import socket
import threading
import weakref
from contextlib import suppress
from typing import Any, TypeVar

from .connection import Connection, Word
from .port import Port
from .process import Process
from .wait import wait_until

E = TypeVar("E", bound="Endpoint")


class Endpoint:
    def __init__(self, host: str) -> None:
        self._claim = Port()
        self._connections: "weakref.WeakSet[Connection]" = weakref.WeakSet()
        self.host = host
        self.port = self._claim.number
        self.connect_options: dict[str, Any] = {}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.address}>"

    def __enter__(self: E) -> E:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def connect(self, protocol: int = 2, **options: Any) -> Connection:
        """Gives the password and speaks TLS as needed; `password=None` or `tls=None` does not."""
        connection = Connection(self.host, self.port, protocol,
                                **{**self.connect_options, **options})
        self._connections.add(connection)
        return connection

    def call(self, *words: Word) -> Any:
        with self.connect() as connection:
            return connection.call(*words)

    def info(self, *sections: str) -> dict[str, str]:
        return parse_info(self.call("INFO", *sections))

    def close_connections(self) -> None:
        for connection in list(self._connections):
            connection.close()

    def stop(self) -> None:
        self.close_connections()
        self._claim.release()


def parse_info(text: bytes) -> dict[str, str]:
    fields = (line.partition(":") for line in text.decode(errors="replace").splitlines())
    return {name: value for name, colon, value in fields if colon}


def wait_listening(process: Process, address: str) -> None:
    """`address` is in any of the forms that the proxy's `listen` takes."""
    def accepts() -> bool:
        assert process.running, f"{process.command} exited:\n{process.log()}"
        if address.startswith("unix:"):
            Connection(path=address.removeprefix("unix:")).close()
        else:
            host, _, port = address.removeprefix("tls://").rpartition(":")
            Connection(host.strip("[]"), int(port)).close()
        return True
    wait_until(accepts, f"a listener on {address}", ignoring=(OSError,))


class ThreadedEndpoint(Endpoint):
    """A listener within this process, with a thread for each peer."""

    def __init__(self, host: str) -> None:
        super().__init__(host)
        self.accepted = 0
        self._peers: set[socket.socket] = set()
        self._listener = socket.create_server(
            (host, self.port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        threading.Thread(target=self._accept, daemon=True).start()

    def serve(self, peer: socket.socket) -> None:
        raise NotImplementedError

    def cut(self) -> None:
        """Ends every connection that is open now."""
        for peer in list(self._peers):
            shut_down(peer)

    def stop(self) -> None:
        shut_down(self._listener)
        self._listener.close()
        self.cut()
        super().stop()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                peer, _ = self._listener.accept()
                self.accepted += 1
                self._peers.add(peer)
                threading.Thread(target=self._run, args=(peer,), daemon=True).start()

    def _run(self, peer: socket.socket) -> None:
        with peer, suppress(OSError):
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(peer)
        self._peers.discard(peer)


def shut_down(peer: socket.socket) -> None:
    """Unlike close(), this wakes a thread that is blocked on the socket."""
    with suppress(OSError):
        peer.shutdown(socket.SHUT_RDWR)
