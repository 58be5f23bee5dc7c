"""Addresses as users type them, and as ZeroMQ wants them."""

import ipaddress
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from .defaults import LISTEN_PORT
from .errors import MicscoutError


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = LISTEN_PORT) -> "Endpoint":
        """Read `HOST`, `HOST:PORT` or `tcp://HOST:PORT`. The host `*` means every interface."""
        try:
            parts = urlsplit(text if "://" in text else f"tcp://{text}")
            host, port = parts.hostname, parts.port
            if parts.scheme != "tcp" or not host or parts.path.strip("/") or parts.username:
                raise ValueError
            host.encode("idna")
        except ValueError:
            raise MicscoutError(
                f"'{text}' is no address: use HOST, HOST:PORT or tcp://HOST:PORT, with a port up to 65535"
            ) from None
        return cls("0.0.0.0" if host == "*" else host, default_port if port is None else port)

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"tcp://{self.address}"

    def resolved(self) -> "Endpoint":
        """The same place by number, IPv4 if it has such an address. This may block."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except OSError as error:
            raise MicscoutError(f"the name '{self.host}' does not resolve ({error.strerror})") from None
        best = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return Endpoint(str(best[4][0]), self.port)

    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.resolved().host).is_loopback
