"""One real Redis process."""

import functools
import os
import shutil
import tempfile
from pathlib import Path
from typing import Mapping, Optional

from .certificates import Certificates
from .connection import ReplyError
from .endpoint import Endpoint
from .process import Process, run
from .wait import wait_until

SERVER = os.environ.get("SLOTWISE_TEST_SERVER", "redis-server")


@functools.lru_cache(maxsize=None)
def _banner() -> str:
    return run([SERVER, "--version"]).stdout


def server_version() -> tuple[int, ...]:
    text = _banner().split(" v=")[1].split()[0]
    return tuple(map(int, text.split(".")))


def server_is_at_least(version: str) -> bool:
    """Valkey's numbers carry on from Redis 7.2. "Redis 8.4" or "Valkey 9.0" asks for that kind."""
    kind, _, number = version.rpartition(" ")
    return _banner().startswith(kind) and server_version() >= tuple(map(int, number.split(".")))


class Server(Endpoint):
    """`config` holds lines of redis.conf, as {"maxmemory": "1mb"}; a list repeats its key."""

    def __init__(self, config: Optional[Mapping[str, object]] = None, *,
                 password: Optional[str] = None, tls: Optional[Certificates] = None,
                 host: str = "127.0.0.1", wait: bool = True) -> None:
        super().__init__(host)
        self.directory = Path(tempfile.mkdtemp(prefix="slotwise-test-"))
        self.id = ""
        self.config: dict[str, object] = {
            "port": self.port, "save": '""', "protected-mode": "no",
            "repl-diskless-sync": "yes", "repl-diskless-sync-delay": 0,
        }
        if server_is_at_least("7.0"):
            self.config["enable-debug-command"] = "yes"
        if password is not None:
            quoted = '"%s"' % "".join(f"\\x{byte:02x}" for byte in password.encode())
            self.config.update(requirepass=quoted, masterauth=quoted)
            self.connect_options["password"] = password
        if tls:
            self.config.update({
                "port": 0, "tls-port": self.port, "tls-cluster": "yes", "tls-replication": "yes",
                "tls-ca-cert-file": tls.ca, "tls-cert-file": tls.cert, "tls-key-file": tls.key})
            self.connect_options["tls"] = tls.context()
        self.config.update(config or {})
        self._spawn()
        if wait:
            self.wait_ready()

    @property
    def alive(self) -> bool:
        """Running and not frozen."""
        return self.process.running and not self.process.frozen

    def wait_ready(self) -> None:
        def answers() -> bool:
            assert self.process.running, f"{self} exited:\n{self.log()}"
            return self.info("persistence")["loading"] == "0"
        wait_until(answers, f"{self} to start", ignoring=(OSError, ReplyError))
        if self.config.get("cluster-enabled") == "yes":
            self.id = self.call("CLUSTER", "MYID").decode()

    def log(self) -> str:
        return self.process.log()

    def kill(self) -> None:
        self.process.kill()

    def freeze(self) -> None:
        self.process.freeze()

    def thaw(self) -> None:
        self.process.thaw()

    def restart(self, host: Optional[str] = None) -> None:
        """Kills it if it runs. It keeps its port and cluster identity, but no unsaved data."""
        self.kill()
        self.host = host or self.host
        self._spawn()
        self.wait_ready()

    def stop(self) -> None:
        self.kill()
        shutil.rmtree(self.directory, ignore_errors=True)
        super().stop()

    def is_primary(self) -> bool:
        return bool(self.call("ROLE")[0] == b"master")

    def calls(self, command: str) -> int:
        """How often it ran the command, such as "get" or "cluster|slots"."""
        return self._statistic("commandstats", f"cmdstat_{command.lower()}")

    def errors(self, code: str) -> int:
        """How many errors with this code, such as "MOVED", it sent."""
        assert server_is_at_least("6.2"), "this server does not count its errors"
        return self._statistic("errorstats", f"errorstat_{code}")

    def _statistic(self, section: str, name: str) -> int:
        return int(self.info(section).get(name, "count=0").split(",")[0].split("=")[1])

    def _spawn(self) -> None:
        config: dict[str, object] = {"bind": self.host}
        if self.config.get("cluster-enabled") == "yes" and self.host != "127.0.0.1":
            # Peers would otherwise take the source address of its bus connections.
            config["cluster-announce-ip"] = self.host
        lines = [f"{name} {item}\n" for name, value in {**config, **self.config}.items()
                 for item in (value if isinstance(value, list) else [value])]
        path = self.directory / "server.conf"
        path.write_text("".join(lines))
        program = os.path.abspath(SERVER) if os.sep in SERVER else SERVER
        self.process = Process([program, path], directory=self.directory)
