import contextlib

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micscout.common.protocol import wire

FIELDS = {
    int: st.integers(0, 2**53 - 1),
    float: st.floats(-(2.0**100), 2.0**100, width=32),
    str: st.text(max_size=40),
    bytes: st.binary(max_size=200),
    bool: st.booleans(),
}
messages = st.one_of([st.builds(kind, *(FIELDS[t] for t in kind.__annotations__.values())) for kind in wire.KINDS])


@given(messages)
def test_every_message_survives_the_wire(message):
    back = wire.decode(wire.encode(message))
    assert (type(back), back) == (type(message), message)


@given(messages, st.data())
def test_a_damaged_message_is_malformed_or_valid_and_nothing_else(message, data):
    damaged = bytearray(wire.encode(message))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    decoded = None
    with contextlib.suppress(wire.MalformedError):
        decoded = wire.decode(bytes(damaged))
    assert decoded is None or type(wire.decode(wire.encode(decoded))) is type(decoded)


@pytest.mark.parametrize(
    "items",
    [
        {},
        [],
        [1],
        [1, 99],
        [1, -1],
        [1, 2],
        [1, 2, -1],
        [1, 2, True],
        [1, 2, 2**60],
        [1, 4, 3, "text"],
        [1, 5, float("nan"), 1.0, 0],
        [1, 5, 1.0, float("inf"), 0],
        [1, 5, 1e300, 1.0, 0],
        [1, 4, 3, bytes(wire.MAX_MESSAGE_BYTES)],
    ],
    ids=lambda items: str(items)[:30],
)
def test_wrong_messages_are_malformed(items):
    with pytest.raises(wire.MalformedError):
        wire.decode(msgpack.packb(items))


def test_later_fields_are_ignored_and_other_versions_named():
    assert wire.decode(msgpack.packb([1, 2, 7, "new"])) == wire.Probe(7)
    with pytest.raises(wire.VersionError, match="version 2"):
        wire.decode(msgpack.packb([2, 2, 7]))
    assert wire.decode(msgpack.packb([2, 6, "upgrade", False])).reason == "upgrade"
