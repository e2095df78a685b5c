"""The proxy under test."""

import http.client
import os
import re
import signal
from pathlib import Path
from typing import Mapping, Optional, Sequence, Union

from .certificates import Certificates
from .cluster import Cluster
from .endpoint import Endpoint, wait_listening
from .port import Port
from .process import Process
from .wait import PATIENCE

ROOT = Path(__file__).resolve().parents[3]
BINARY = Path(os.environ.get("SLOTWISE_TEST_BINARY", ROOT / "build/slotwise")).absolute()
THREADS = os.environ.get("SLOTWISE_TEST_THREADS", "2")
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")


class Proxy(Endpoint):
    """Given a Cluster, it takes that cluster's seeds, password and certificates.

    `settings` become --set flags: a list repeats the flag, and None drops one that the rig would
    pass, so that a file or a variable can set it. `listen` replaces the usual listener, and may
    say "{port}" for this proxy's port; an empty list passes none. `tls` makes the usual listener
    speak TLS. `descriptors` is its `ulimit -n`. With `wait` it is listening on return, though it
    may not have a slot map yet.
    """

    def __init__(self, seeds: Union[Cluster, Sequence[str]],
                 settings: Optional[Mapping[str, object]] = None, *,
                 listen: Optional[Sequence[str]] = None, host: str = "127.0.0.1",
                 tls: Optional[Certificates] = None, arguments: Sequence[object] = (),
                 environment: Optional[Mapping[str, str]] = None, descriptors: Optional[int] = None,
                 admin: bool = False, binary: Path = BINARY, wait: bool = True) -> None:
        super().__init__(host)
        self._admin = Port()
        self.admin_port = self._admin.number
        self.settings: dict[str, object] = {"proxy.threads": THREADS, "proxy.drain_delay": 0}
        if isinstance(seeds, Cluster):
            self.settings["cluster.password"] = seeds.password
            if seeds.tls:
                self.settings["cluster.tls"] = True
                self.settings.update(seeds.tls.settings("cluster"))
            seeds = seeds.seeds
        if tls:
            self.settings.update(tls.settings("proxy"))
            self.connect_options["tls"] = tls.context()
        if admin:
            self.settings["admin.listen"] = f"127.0.0.1:{self.admin_port}"
        self.settings.update(settings or {})
        self.connect_options["password"] = self.settings.get("proxy.password")

        usual = [("tls://" if tls else "") + self.address]
        self.listen = usual if listen is None else [a.format(port=self.port) for a in listen]
        limit = ["prlimit", f"--nofile={descriptors}"] if descriptors else []
        self._command = [*limit, binary, *self._flags(), *arguments, *seeds]
        self._environment = {"UBSAN_OPTIONS": "print_stacktrace=1", **(environment or {})}
        self._start(wait)

    @property
    def pid(self) -> int:
        return self.process.pid

    def log(self) -> str:
        return self.process.log()

    def wait_for_log(self, pattern: str, count: int = 1) -> str:
        return self.process.wait_for_log(pattern, count)

    def http(self, path: str, method: str = "GET") -> tuple[int, str]:
        """The status and body from the admin endpoint, which `admin=True` turns on."""
        connection = http.client.HTTPConnection("127.0.0.1", self.admin_port, timeout=PATIENCE)
        try:
            connection.request(method, path)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def figure(self, name: str) -> int:
        return int(self.info("proxy")[f"proxy_{name}"])

    def rss(self) -> int:
        return self.process.memory("VmRSS")

    def peak_rss(self) -> int:
        return self.process.memory("VmHWM")

    def descriptors(self) -> int:
        return self.process.descriptors()

    def cpu_seconds(self) -> float:
        return self.process.cpu_seconds()

    def signal(self, number: int) -> None:
        self.process.signal(number)

    def wait_exit(self) -> int:
        """Returns the exit status, which is then the caller's to judge."""
        self._exit_expected = True
        return self.process.wait_exit()

    def kill(self) -> None:
        assert self._exit_expected or self.process.running, f"it had died:\n{self.log()}"
        self._exit_expected = True
        self.process.kill()

    def restart(self) -> None:
        """Starts it again on the same port, after a clean stop if it still runs."""
        self._end()
        self._start(wait=True)

    def stop(self) -> None:
        try:
            self._end()
        finally:
            self._admin.release()
            super().stop()

    def _flags(self) -> list[str]:
        flags = ["--listen", ",".join(self.listen)] if self.listen else []
        for name, value in self.settings.items():
            for item in value if isinstance(value, list) else [value]:
                if item is not None:
                    text = ("yes" if item else "no") if isinstance(item, bool) else item
                    flags += ["--set", f"{name}={text}"]
        return flags

    def _start(self, wait: bool) -> None:
        self._exit_expected = False
        self.process = Process(self._command, self._environment)
        admin = [f"127.0.0.1:{self.admin_port}"]
        if wait:
            for address in self.listen + [a for a in admin if a in self.settings.values()]:
                wait_listening(self.process, address)

    def _end(self) -> None:
        self.close_connections()
        with self.process:
            if not self._exit_expected:
                self.process.thaw()
                self.signal(signal.SIGTERM)
                status = self.wait_exit()
                assert status == 0, f"the proxy exited with {status}:\n{self.log()[-12000:]}"
        assert not SANITIZER_REPORT.search(self.log()), self.log()[-12000:]
