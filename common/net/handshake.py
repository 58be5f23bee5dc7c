"""Explains failed ZeroMQ handshakes, which a socket would otherwise retry in silence."""

import zmq

from ..errors import MicscoutError

_EVENTS = (
    zmq.EVENT_CONNECTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class HandshakeWatch:
    """Attach before connecting. `check` reads what has happened since."""

    def __init__(self, socket: zmq.Socket, with_keys: bool) -> None:
        self._socket, self._with_keys = socket, with_keys
        self.events = socket.get_monitor_socket(_EVENTS)
        self.connected = False
        """Whether there was a TCP connection at the last `check`."""
        self.shook_hands = False
        """Whether it had got through the handshake."""

    def check(self) -> str | None:
        """Raises where trying again is pointless. Returns a suspicion where the cause is uncertain."""
        from zmq.utils.monitor import recv_monitor_message  # it brings asyncio, which a node that connects never needs

        suspicion = None
        while self.events.poll(0):
            message = recv_monitor_message(self.events)
            event, detail = message["event"], message["value"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise MicscoutError(
                    "the access point does not accept this key: its key folder lacks the matching .public file"
                )
            if (event, detail) == (zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL, zmq.PROTOCOL_ERROR_ZMTP_MECHANISM_MISMATCH):
                raise MicscoutError(
                    "the access point runs without keys: start it with --keys, or leave them out here"
                    if self._with_keys
                    else "the access point demands keys: pass --keys DIR"
                )
            if event in (zmq.EVENT_CONNECTED, zmq.EVENT_DISCONNECTED):
                self.connected, self.shook_hands = event == zmq.EVENT_CONNECTED, False
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                suspicion, self.shook_hands = None, True
            elif self._with_keys:
                suspicion = (
                    "it hangs up during the handshake, as it does on a wrong key: "
                    "check that access-point.public is the one in its key folder"
                )
            else:
                suspicion = "it hangs up during the handshake: check the port, and whether it needs --keys"
        return suspicion

    def close(self) -> None:
        self._socket.disable_monitor()
        self.events.close(linger=0)
