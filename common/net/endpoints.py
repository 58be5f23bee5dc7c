"""Addresses as users type them, and as ZeroMQ wants them."""

import errno
import ipaddress
import re
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from ..defaults import LISTEN_PORT
from ..errors import MicscoutError


@dataclass(frozen=True)
class Endpoint:
    host: str
    """A name or a number. An IPv6 number may end in `%ZONE`, the interface of a link-local address."""
    port: int

    @classmethod
    def parse(cls, text: str, default_port: int = LISTEN_PORT) -> "Endpoint":
        """Read `HOST`, `HOST:PORT` or `tcp://HOST:PORT`. The host `*` means every interface."""
        try:
            parts = urlsplit(text.strip() if "://" in text else f"tcp://{text.strip()}")
            host, port = parts.hostname, parts.port
            if parts.scheme != "tcp" or not host or parts.path.strip("/") or re.search(r"[\s@?#]", text.strip()):
                raise ValueError
            if ":" in host:
                ipaddress.IPv6Address(host)
            elif not re.fullmatch(rb"\*|[\w.-]+", host.encode("idna")):
                raise ValueError
        except ValueError:
            raise MicscoutError(
                f"'{text}' is no address: use HOST, HOST:PORT or tcp://HOST:PORT, "
                "with a port up to 65535, and an IPv6 address in [ ]"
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

    def look_up(self) -> list["Endpoint"]:
        """The same place by number: its first IPv4 address, and then its first IPv6 one. This may block."""
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except OSError as error:
            raise MicscoutError(f"the name '{self.host}' does not resolve ({error.strerror})") from None
        hosts: dict[int, str] = {}
        for family, _, _, _, (host, _, *ipv6) in found:
            zone = ipv6[1] if ipv6 else 0
            hosts.setdefault(family, f"{str(host).partition('%')[0]}%{zone}" if zone else str(host))
        return sorted((Endpoint(host, self.port) for host in hosts.values()), key=lambda place: place.is_ipv6)

    def resolved(self) -> "Endpoint":
        """Where to bind: IPv4 if the name has such an address."""
        return self.look_up()[0]

    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.resolved().host).is_loopback


def bind_error(endpoint: Endpoint, number: int | None, reason: str | None, flag: str) -> MicscoutError:
    if number == errno.EADDRINUSE:
        reason = "it is in use, perhaps by another micscout"
    elif number in (errno.EADDRNOTAVAIL, errno.ENODEV):
        reason = "this machine has no such address"
    return MicscoutError(f"cannot open port {endpoint.port} on {endpoint.host}: {reason}; choose another with {flag}")
