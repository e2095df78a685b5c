"""A RESP2 and RESP3 client that hides nothing: no retries, no decoding, and the exact bytes."""

import socket
import ssl
import struct
from collections import deque
from typing import Any, Callable, Iterable, Optional, Sequence, Union

from .wait import PATIENCE

Word = Union[bytes, str, int, float]


class ReplyError(Exception):
    """An error reply. Two are equal when their texts are."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.text = text
        self.code = text.partition(" ")[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ReplyError) and other.text == self.text

    def __hash__(self) -> int:
        return hash(self.text)


class Push(list[Any]):
    """A RESP3 push."""


def to_bytes(word: Word) -> bytes:
    return word if isinstance(word, bytes) else str(word).encode()


def encode(*words: Word) -> bytes:
    parts = [b"$%d\r\n%b\r\n" % (len(word), word) for word in map(to_bytes, words)]
    return b"*%d\r\n%b" % (len(parts), b"".join(parts))


def _error(text: bytes) -> ReplyError:
    return ReplyError(text.decode(errors="backslashreplace"))


LINES: dict[bytes, Callable[[bytes], Any]] = {
    b"+": bytes, b"-": _error, b":": int, b"(": int, b",": float,
    b"_": {b"": None}.__getitem__, b"#": {b"t": True, b"f": False}.__getitem__,
}
BLOBS: dict[bytes, Callable[[bytes], Any]] = {b"$": bytes, b"!": _error, b"=": lambda b: b[4:]}


class Connection:
    """Reading past the end of the stream raises ConnectionError; silence raises socket.timeout."""

    def __init__(self, host: str = "127.0.0.1", port: int = 0, protocol: int = 2, *,
                 path: Optional[str] = None, username: Optional[str] = None,
                 password: Optional[str] = None, tls: Optional[ssl.SSLContext] = None,
                 timeout: float = PATIENCE, existing: Optional[socket.socket] = None) -> None:
        if existing:
            self.socket = existing
        elif path:
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.settimeout(timeout)
            self.socket.connect(path)
        else:
            self.socket = socket.create_connection((host, port), timeout)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=host)
        self.protocol = protocol
        self.pushes: deque[Push] = deque()
        self._input = bytearray()
        self._position = 0
        if password is not None:
            self.call("AUTH", *([username] if username else []), password)
        if protocol != 2:
            self.call("HELLO", protocol)

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.socket.close()

    def abort(self) -> None:
        """Closes with a TCP reset."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.close()

    @property
    def unread(self) -> bytes:
        """What has come, and is not yet a frame that was read."""
        return bytes(self._input)

    def write(self, data: bytes) -> None:
        self.socket.sendall(data)

    def send(self, *words: Word) -> None:
        self.write(encode(*words))

    def read_frame(self) -> tuple[Any, bytes]:
        """The next frame's value and bytes. After a timeout it can be called again."""
        self._position = 0
        value = self._parse()
        raw = bytes(self._input[:self._position])
        del self._input[:self._position]
        return value, raw

    def read(self) -> Any:
        return self.read_frame()[0]

    def read_raw(self) -> bytes:
        return self.read_frame()[1]

    def read_reply(self) -> tuple[Any, bytes]:
        """As read_frame, but sets pushes aside."""
        while isinstance((frame := self.read_frame())[0], Push):
            self.pushes.append(frame[0])
        return frame

    def push(self) -> Push:
        value = self.pushes.popleft() if self.pushes else self.read()
        assert isinstance(value, Push), f"expected a push, not {value!r}"
        return value

    def attempt(self, *words: Word) -> Any:
        return self.pipeline([words])[0]

    def call(self, *words: Word) -> Any:
        value = self.attempt(*words)
        if isinstance(value, ReplyError):
            raise value
        return value

    def raw(self, *words: Word) -> bytes:
        return self.pipeline_raw([words])[0]

    def pipeline(self, commands: Iterable[Sequence[Word]]) -> list[Any]:
        return [value for value, _ in self._exchange(commands)]

    def pipeline_raw(self, commands: Iterable[Sequence[Word]]) -> list[bytes]:
        return [raw for _, raw in self._exchange(commands)]

    def has_input(self, seconds: float = 0.1) -> bool:
        """Whether a byte, or the end of the stream, arrives within that time."""
        usual = self.socket.gettimeout()
        self.socket.settimeout(max(seconds, 0.001))
        try:
            if not self._input:
                self._fill()
        except socket.timeout:
            return False
        except ConnectionError:
            pass
        finally:
            self.socket.settimeout(usual)
        return True

    def read_until_closed(self) -> bytes:
        try:
            while True:
                self._fill()
        except (ConnectionError, ssl.SSLEOFError):
            rest, self._input = bytes(self._input), bytearray()
            return rest

    def _exchange(self, commands: Iterable[Sequence[Word]]) -> list[tuple[Any, bytes]]:
        requests = [encode(*command) for command in commands]
        self.write(b"".join(requests))
        return [self.read_reply() for _ in requests]

    def _fill(self) -> None:
        data = self.socket.recv(1 << 16)
        if not data:
            raise ConnectionError(f"closed by the peer, with {bytes(self._input[:200])!r} unread")
        self._input += data

    def _take(self, end: int) -> bytes:
        while len(self._input) < end + 2:
            self._fill()
        assert self._input[end:end + 2] == b"\r\n", "a string is longer than announced"
        data = bytes(self._input[self._position:end])
        self._position = end + 2
        return data

    def _parse(self) -> Any:
        while (end := self._input.find(b"\r\n", self._position)) < 0:
            self._fill()
        line = self._take(end)
        kind, rest = line[:1], line[1:]
        if kind in LINES:
            return LINES[kind](rest)
        assert kind in b"$!=*~>%|" and line, f"not RESP: {line[:200]!r}"
        length = int(rest)
        if length < 0:
            return None
        if kind in BLOBS:
            return BLOBS[kind](self._take(self._position + length))
        items = [self._parse() for _ in range(length * (2 if kind in b"%|" else 1))]
        if kind == b"|":
            return self._parse()
        if kind == b"%":
            return dict(zip(items[::2], items[1::2]))
        return Push(items) if kind == b">" else items
