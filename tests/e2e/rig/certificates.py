"""Throwaway TLS certificates."""

import ssl
from pathlib import Path

from .process import run

LOOPBACK = "DNS:localhost,IP:127.0.0.1,IP:::1"


class Certificates:
    """A new authority (`ca`), and one certificate from it that serves for servers and clients."""

    def __init__(self, directory: Path, names: str = LOOPBACK) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self.ca, self.ca_key = directory / "ca.crt", directory / "ca.key"
        self.cert, self.key = directory / "leaf.crt", directory / "leaf.key"
        _issue(self.ca, self.ca_key, "Test authority", "-addext", "keyUsage=critical,keyCertSign")
        _issue(self.cert, self.key, "Test leaf", "-CA", self.ca, "-CAkey", self.ca_key,
               "-addext", "basicConstraints=critical,CA:FALSE",
               "-addext", f"subjectAltName={names}")

    def context(self, client_certificate: bool = True) -> ssl.SSLContext:
        """For a client that trusts this authority."""
        context = ssl.create_default_context(cafile=self.ca)
        if client_certificate:
            context.load_cert_chain(self.cert, self.key)
        return context

    def settings(self, section: str) -> dict[str, object]:
        """The proxy's settings for these files, in `proxy` or `cluster`."""
        return {f"{section}.tls_ca_file": self.ca, f"{section}.tls_cert_file": self.cert,
                f"{section}.tls_key_file": self.key}


def _issue(cert: Path, key: Path, name: str, *options: object) -> None:
    run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-days", 2, "-subj", f"/CN={name}", "-out", cert, "-keyout", key, *options])
