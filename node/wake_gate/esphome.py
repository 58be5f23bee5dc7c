"""The little of ESPHome's native API that the gate reads and writes, in its plain-text framing.

The numbers are those of ESPHome's `api.proto`. aioesphomeapi, which would bring compiled dependencies to every Pi, has
no public way to pass a message on unread. The tests hold this file to it.
"""

import asyncio
from enum import IntEnum
from typing import NamedTuple

MAX_MESSAGE_BYTES = 1 << 20
_VARINT, _FIXED_64, _BYTES, _FIXED_32 = 0, 1, 2, 5
"""Protobuf's wire types."""
_LONGEST_VARINT = 10
_EVENT_ERROR, _EVENT_RUN_START, _EVENT_RUN_END = 0, 1, 2
_MEDIA_PLAYING, _MEDIA_ANNOUNCING = 2, 4


class Kind(IntEnum):
    MEDIA_PLAYER_STATE = 64
    SUBSCRIBE_VOICE = 89
    VOICE_REQUEST = 90
    VOICE_RESPONSE = 91
    VOICE_EVENT = 92
    VOICE_AUDIO = 106


class MalformedError(Exception):
    """What was sent instead of a message."""


class Message(NamedTuple):
    kind: int
    body: bytes

    def encode(self) -> bytes:
        return b"\0" + _varint(len(self.body)) + _varint(self.kind) + self.body


async def read_message(reader: asyncio.StreamReader) -> Message:
    """Raises `EOFError` at the end of the stream."""
    if (first := await reader.readexactly(1)) != b"\0":
        raise MalformedError("an encrypted message" if first == b"\1" else "something that is no ESPHome message")
    size, kind = await _read_varint(reader), await _read_varint(reader)
    if size > MAX_MESSAGE_BYTES:
        raise MalformedError(f"a message of over {MAX_MESSAGE_BYTES} bytes")
    return Message(kind, await reader.readexactly(size))


def subscribes(message: Message) -> bool:
    """Of a `SUBSCRIBE_VOICE`, which also serves to unsubscribe."""
    return bool(_fields(message.body).get(1))


def started_phrase(message: Message) -> str | None:
    """Of a `VOICE_REQUEST`. It is empty for a button or a continued conversation, and None for a request to stop."""
    fields = _fields(message.body)
    if not fields.get(1):
        return None
    return phrase.decode(errors="replace") if isinstance(phrase := fields.get(5), bytes) else ""


def is_audible(message: Message) -> bool:
    """Of a `MEDIA_PLAYER_STATE`: it plays, and is not muted."""
    fields = _fields(message.body)
    return fields.get(2) in (_MEDIA_PLAYING, _MEDIA_ANNOUNCING) and not fields.get(4)


def duplicate_run(phrase: str) -> list[Message]:
    """What Home Assistant answers to a request for a word that another satellite has just started a run with."""
    error = {"code": "duplicate_wake_up_detected", "message": f"Duplicate wake-up detected for {phrase}"}
    events = [_event(_EVENT_RUN_START, {}), _event(_EVENT_ERROR, error), _event(_EVENT_RUN_END, {})]
    return [Message(Kind.VOICE_RESPONSE, b""), *events]


def _event(event_type: int, data: dict[str, str]) -> Message:
    pairs = (_field(2, _field(1, name.encode()) + _field(2, value.encode())) for name, value in data.items())
    return Message(Kind.VOICE_EVENT, _varint(1 << 3 | _VARINT) + _varint(event_type) + b"".join(pairs))


def _field(number: int, value: bytes) -> bytes:
    return _varint(number << 3 | _BYTES) + _varint(len(value)) + value


def _fields(body: bytes) -> dict[int, int | bytes]:
    fields: dict[int, int | bytes] = {}
    at = 0
    while at < len(body):
        key, at = _take_varint(body, at)
        number, wire_type = divmod(key, 8)
        if wire_type == _VARINT:
            fields[number], at = _take_varint(body, at)
            continue
        size, at = (
            _take_varint(body, at) if wire_type == _BYTES else ({_FIXED_64: 8, _FIXED_32: 4}.get(wire_type, -1), at)
        )
        if not 0 <= size <= len(body) - at:
            raise MalformedError("a damaged message")
        fields[number], at = body[at : at + size], at + size
    return fields


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)


def _take_varint(data: bytes, at: int) -> tuple[int, int]:
    """The value, and where the next one starts."""
    value = 0
    for place, byte in enumerate(data[at : at + _LONGEST_VARINT]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, at + place + 1
    raise MalformedError("a damaged message")


async def _read_varint(reader: asyncio.StreamReader) -> int:
    data = await reader.readexactly(1)
    while data[-1] >= 0x80 and len(data) < _LONGEST_VARINT:
        data += await reader.readexactly(1)
    return _take_varint(data, 0)[0]
