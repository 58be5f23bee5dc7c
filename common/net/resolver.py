"""Which address of a name to connect to. ZeroMQ's own look-up takes one family, and blocks its thread."""

import threading

from ..errors import MicscoutError
from .endpoints import Endpoint

_LOYAL_TRIES = 10
"""An address that has answered is tried this often before the other one, since a restart is likelier than a move."""


class Resolver:
    """Looks the name up in the background: a name server that does not answer must not stop its caller."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._thread: threading.Thread | None = None
        self._addresses: list[Endpoint] = []
        self._turn = self._tries_left = 0
        self.problem: str | None = None
        self._refresh()

    @property
    def address(self) -> Endpoint | None:
        addresses = self._addresses
        return addresses[self._turn % len(addresses)] if addresses else None

    def answered(self) -> None:
        self._tries_left = _LOYAL_TRIES

    def failed(self) -> None:
        """Look again, in case the other side has moved. A name with IPv4 and IPv6 gets them in turn."""
        self._tries_left -= 1
        self._turn += self._tries_left <= 0 and bool(self._addresses)
        self._refresh()

    def _refresh(self) -> None:
        if self._thread is None or not self._thread.is_alive():
            self._thread = threading.Thread(target=self._look_up, daemon=True)
            self._thread.start()
            self._thread.join(0.05)

    def _look_up(self) -> None:
        try:
            self._addresses, self.problem = self._endpoint.look_up(), None
        except MicscoutError as error:
            self.problem = str(error)
