"""A TCP relay whose links can be cut or stalled."""

import socket
import threading
import time
from contextlib import suppress

from .endpoint import Endpoint, ThreadedEndpoint, shut_down


class Relay(ThreadedEndpoint):
    """To put one between the proxy and a node, set `cluster.remap` to its `remap`."""

    def __init__(self, target: Endpoint, host: str = "127.0.0.1", delay: float = 0) -> None:
        self.target = target
        self._delay = delay
        self._refusing = False
        self._swap = b"", b""
        self._trigger = b""
        self._requests_flow = threading.Event()
        self._replies_flow = threading.Event()
        self.resume()
        super().__init__(host)
        self.connect_options = target.connect_options

    @property
    def remap(self) -> str:
        return f"{self.target.address} -> {self.address}"

    def stall(self, requests: bool = True, replies: bool = True) -> None:
        """Holds bytes back until resume(). A cut in the meantime drops them."""
        if requests:
            self._requests_flow.clear()
        if replies:
            self._replies_flow.clear()

    def stall_replies_after(self, request: bytes) -> None:
        """From when these bytes pass, so that a link may still be opened for them."""
        self._trigger = request

    def replace(self, old: bytes, new: bytes) -> "Relay":
        """From now on, changes these bytes on their way in either direction."""
        self._swap = old, new
        return self

    def refuse(self) -> None:
        """Cuts every link, and hangs up on new ones until resume()."""
        self._refusing = True
        self.cut()

    def resume(self) -> None:
        self._trigger = b""
        self._refusing = False
        self._requests_flow.set()
        self._replies_flow.set()

    def stop(self) -> None:
        super().stop()
        self.resume()

    def serve(self, peer: socket.socket) -> None:
        if self._refusing:
            return
        with socket.create_connection((self.target.host, self.target.port)) as upstream:
            upstream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._peers.add(upstream)
            replies = threading.Thread(target=self._pump, daemon=True,
                                       args=(upstream, peer, self._replies_flow))
            replies.start()
            self._pump(peer, upstream, self._requests_flow, self._delay)
            replies.join()
            self._peers.discard(upstream)

    def _pump(self, source: socket.socket, sink: socket.socket, flow: threading.Event,
              delay: float = 0) -> None:
        with suppress(OSError):
            while data := source.recv(1 << 16):
                flow.wait()
                if self._trigger and flow is self._requests_flow and self._trigger in data:
                    self._replies_flow.clear()
                time.sleep(delay)
                sink.sendall(data.replace(*self._swap))
            # A peer that has finished writing may still be owed replies.
            sink.shutdown(socket.SHUT_WR)
            return
        shut_down(source)
        shut_down(sink)
