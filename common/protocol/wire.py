"""Messages between a node and the access point: msgpack arrays of `[version, kind, fields...]`.

docs/protocol.md specifies them. A reader ignores fields beyond those it knows.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import msgpack

VERSION = 1
MAX_MESSAGE_BYTES = 40_000
MAX_NAME_BYTES = 64
MAX_CHANNELS = 64
"""Of one node process, and under one key. The largest common audio interfaces (MADI) have as many."""
MAX_BATCH_BLOCKS = 16
MAX_LATENCY_MS = 1000
LOOK_BACK_HOPS = 20
"""A newly selected node starts this far back (0.64 s), so the words that won it the place are not lost."""
PROBE_NUMBERS = 128
"""Numbers below this take one byte in msgpack."""
_AGE_BYTES = 3
"""Microseconds up to 16.7 s, which is far longer than a node waits for an echo."""
_MAX_FIELDS = 32
_CHANNELS = frozenset(map(str, range(MAX_CHANNELS)))


class MalformedError(ValueError):
    """Bytes that are no message of this protocol."""


class VersionError(MalformedError):
    """A message of another version of the protocol."""


class Hello(NamedTuple):
    name: str
    instance: int
    """Random, and new each time the node starts."""
    latency_ms: float
    shares_audio: bool
    scout_version: int = 1
    """The newest `scout` that it can run. The first release did not say."""


class Welcome(NamedTuple):
    epoch: int
    """Random, and new each time the access point starts, and with it the grid."""
    stream: str
    model_name: str
    model_hash: str
    batch_blocks: int
    times_arrivals: bool = False
    """It takes `ProbingFrames` and `ProbingReport`, and fills in an echo's `earlier`. The first release did not."""


class Probe(NamedTuple):
    number: int


class Echo(NamedTuple):
    number: int
    grid_us: int
    earlier: bytes = b""
    """How long before `grid_us` each timed message since the last probe came: see `pack_ages`."""


class Frames(NamedTuple):
    frame: int
    """The stamp of the first of the consecutive frames in `data`."""
    data: bytes


class Report(NamedTuple):
    drift_ppm: float
    rtt_ms: float
    overruns: int


class Refuse(NamedTuple):
    reason: str
    retry: bool


class Rejoin(NamedTuple):
    """The access point does not know this connection."""


class Goodbye(NamedTuple):
    reason: str
    """Empty, unless the node cannot go on."""


class Shift(NamedTuple):
    lag_ms: float


class AudioRequest(NamedTuple):
    """Send the hops from `first` up to, but not including, `end`."""

    first: int
    end: int


class AudioHops(NamedTuple):
    first: int
    peak: float
    """The value of a full-scale sample in `data`."""
    data: bytes
    places: bytes = b""
    """For each hop, the number of its first sample in the node's own count at 16 kHz: little-endian, 64 bits."""


class ProbingFrames(NamedTuple):
    """`Frames` and a `Probe` in one message, and so in one packet."""

    frame: int
    data: bytes
    number: int


class ProbingReport(NamedTuple):
    drift_ppm: float
    rtt_ms: float
    overruns: int
    number: int


Message: TypeAlias = (
    Hello | Welcome | Probe | Echo | Frames | Report | Refuse | Rejoin | Goodbye | Shift | AudioRequest | AudioHops
    | ProbingFrames | ProbingReport
)  # fmt: skip
KINDS: tuple[type[Message], ...] = (
    Hello, Welcome, Probe, Echo, Frames, Report, Refuse, Rejoin, Goodbye, Shift, AudioRequest, AudioHops,
    ProbingFrames, ProbingReport,
)  # fmt: skip
_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
_FIELD_TYPES = [tuple(kind.__annotations__.values()) for kind in KINDS]


def encode(message: Message) -> bytes:
    return msgpack.packb((VERSION, _NUMBERS[type(message)], *message), use_single_float=True)


def unpack(data: bytes, **limits: int) -> Any:
    """msgpack from someone else: every way of being wrong is a `MalformedError`."""
    try:
        return msgpack.unpackb(data, **limits)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        raise MalformedError(f"not msgpack: {error}") from None


def decode(data: bytes) -> Message:
    """Check every field's type. Integers are from 0 to 2^53, and floats finite."""
    if len(data) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"longer than {MAX_MESSAGE_BYTES} bytes")
    items = unpack(data, max_array_len=_MAX_FIELDS, max_map_len=_MAX_FIELDS)
    if type(items) is not list or len(items) < 2 or type(items[0]) is not int or type(items[1]) is not int:
        raise MalformedError("not an array that starts with a version and a kind")
    version, number = items[:2]
    # A refusal keeps its layout in every version, so that a mismatch can be explained.
    if version != VERSION and number != _NUMBERS[Refuse]:
        raise VersionError(f"protocol version {version}, not {VERSION}")
    if not 0 <= number < len(KINDS):
        raise MalformedError(f"unknown kind {number}")
    types = _FIELD_TYPES[number]
    fields = items[2 : 2 + len(types)]
    if len(fields) < (needed := len(types) - len(KINDS[number]._field_defaults)):
        raise MalformedError(f"{KINDS[number].__name__} needs {needed} fields")
    for value, expected in zip(fields, types, strict=False):
        if expected is float:
            valid = type(value) in (float, int) and math.isfinite(value) and abs(value) < 1e38
        else:
            valid = type(value) is expected and (expected is not int or 0 <= value < 2**53)
        if not valid:
            raise MalformedError(f"{KINDS[number].__name__} has a field that is no valid {expected.__name__}")
    return KINDS[number](*fields)


def pack_ages(ages_us: list[int]) -> bytes:
    """Oldest first, little-endian. One that does not fit is left out, with those before it."""
    return b"".join(age.to_bytes(_AGE_BYTES, "little") for age in ages_us if 0 <= age < 256**_AGE_BYTES)


def unpack_ages(data: bytes) -> list[int]:
    return [
        int.from_bytes(data[end - _AGE_BYTES : end], "little") for end in range(_AGE_BYTES, len(data) + 1, _AGE_BYTES)
    ]


def name_problem(name: str) -> str | None:
    """Why a node cannot have this name, if it cannot."""
    if not name.strip() or not name.isprintable():
        return "a node's name must be printable text, and not empty"
    if len(name.encode()) > MAX_NAME_BYTES:
        return f"a node's name is limited to {MAX_NAME_BYTES} bytes"
    return None


def channel_name(name: str, channel: int) -> str:
    return f"{name}:{channel}"


def key_names(name: str) -> list[str]:
    """The names whose keys let a node in: its own, and for `NAME:N` that of the device, `NAME`."""
    device, _, channel = name.rpartition(":")
    return [name, device] if device and channel in _CHANNELS else [name]
