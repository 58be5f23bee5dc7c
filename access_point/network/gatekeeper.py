"""Answers ZeroMQ's question of whether a key may connect (ZAP, its RFC 27)."""

import logging
import math
from pathlib import Path

import zmq
from zmq.utils import z85

from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.net.keys import Role, public_keys, read_key, server_key

log = logging.getLogger(__name__)

_REREAD_S = 1.0


class Gatekeeper:
    """The key folder is read again as peers connect, so keys can be added and withdrawn while it runs."""

    def __init__(self, context: zmq.Context, folder: Path) -> None:
        self._folder, self._key = folder, server_key(folder)
        self.requests = context.socket(zmq.REP)
        self.requests.bind("inproc://zeromq.zap.01")
        self._names: dict[tuple[bytes, bytes], str] = {}
        self._read_at, self._changed_ns = -math.inf, 0

    def guard(self, socket: zmq.Socket, role: Role) -> None:
        """Only keys of this role get in: a node's key cannot listen, and a viewer's cannot send."""
        assert self._key.secret is not None
        socket.setsockopt(zmq.CURVE_SERVER, 1)
        socket.setsockopt(zmq.CURVE_SECRETKEY, self._key.secret)
        socket.setsockopt(zmq.ZAP_DOMAIN, role.encode())

    def answer(self, now: Seconds) -> None:
        version, request, role, address, _, _, *credentials = self.requests.recv_multipart()
        changed_ns = self._folder.stat().st_mtime_ns if self._folder.is_dir() else 0
        reread = now - self._read_at > _REREAD_S or changed_ns != self._changed_ns
        if reread:
            self._read_at, self._changed_ns = now, changed_ns
            self._read()
        name = self._names.get((role, z85.encode(credentials[0]))) if credentials else None
        if name is None and reread:
            log.warning("refused an unknown %s key from %s", role.decode(), address.decode())
        verdict = [b"400", b"unknown key", b""] if name is None else [b"200", b"OK", name.encode()]
        self.requests.send_multipart([version, request, *verdict, b""])

    def _read(self) -> None:
        self._names = {}
        roles: tuple[Role, ...] = ("node", "viewer")
        for role in roles:
            for path in public_keys(self._folder, role):
                try:
                    key = read_key(path)
                except MicscoutError as error:
                    log.warning("%s", error)
                else:
                    self._names[role.encode(), key.public] = key.name
