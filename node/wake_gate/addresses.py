"""A gate's addresses, written as Wyoming writes them: `tcp://HOST:PORT` and `unix://PATH`."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TypeAlias

from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint, bind_error

Address: TypeAlias = Endpoint | Path
Streams: TypeAlias = tuple[asyncio.StreamReader, asyncio.StreamWriter]

_LONGEST_LINE = 1 << 20
"""An older service puts its whole list of models into an event's first line, which can pass asyncio's 64 kB."""
_NO_PORT = -1


def parse_address(uri: str, flag: str) -> Address:
    if uri.startswith("unix://") and (path := uri.removeprefix("unix://")) and hasattr(socket, "AF_UNIX"):
        return Path(path)
    try:
        if (endpoint := Endpoint.parse(uri, _NO_PORT)).port != _NO_PORT:
            return endpoint
    except MicscoutError:
        pass
    raise MicscoutError(f"{flag} '{uri}' is no address: use tcp://HOST:PORT or unix://PATH")


def uri_of(address: Address) -> str:
    return f"unix://{address}" if isinstance(address, Path) else str(address)


def leads_back(service: Address, own: Address) -> bool:
    """Whether the gate would connect to itself, over and over."""
    if isinstance(service, Path) or isinstance(own, Path):
        return service == own
    try:
        there, here = service.resolved(), own.resolved()
    except MicscoutError:
        return False  # a name may resolve later
    return there == here or (there.port == here.port and here.host in ("0.0.0.0", "::") and there.is_loopback())


async def connect(address: Address) -> Streams:
    if isinstance(address, Path):
        return await asyncio.open_unix_connection(address, limit=_LONGEST_LINE)
    return await asyncio.open_connection(address.host, address.port, limit=_LONGEST_LINE)


async def listen(
    address: Address, serve: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[None]]
) -> tuple[asyncio.Server, Address]:
    """The server, and where it is: the system chooses for port 0."""
    if isinstance(address, Path):
        try:
            return await asyncio.start_unix_server(serve, address, limit=_LONGEST_LINE), address
        except OSError as error:
            raise MicscoutError(f"cannot listen on {uri_of(address)}: {error.strerror or error}") from None
    place = address.resolved()
    try:
        server = await asyncio.start_server(serve, place.host, place.port, limit=_LONGEST_LINE)
    except OSError as error:
        raise bind_error(address, error.errno, error.strerror, "--listen") from None
    return server, Endpoint(place.host, server.sockets[0].getsockname()[1])
