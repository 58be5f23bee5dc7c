import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micscout.common.protocol.codec import Codec, Quantiser
from micscout.common.protocol.streams import STREAMS

quantisers = st.builds(
    Quantiser, st.floats(-100, 0), st.floats(0.5, 1e4), st.integers(1, 16), st.sampled_from([0.0, 0.01, 1.0])
)


@given(st.lists(st.tuples(quantisers, st.floats(0, 1)), min_size=1, max_size=20))
def test_a_value_comes_back_within_half_a_step(columns):
    codec = Codec([q for q, _ in columns])
    values = np.array([q.low + share * (q.high - q.low) for q, share in columns])
    data = codec.encode(values)
    assert data.nbytes == -(-sum(q.bits for q, _ in columns) // 8)
    for (q, _), value, back in zip(columns, values, codec.decode(data), strict=True):
        low, high, value, back = (np.arcsinh(x / q.knee) if q.knee else x for x in (q.low, q.high, value, back))
        assert abs(back - value) <= 0.50001 * (high - low) / (2**q.bits - 1)


@given(st.sampled_from(list(STREAMS.values())), st.data())
def test_any_bytes_decode_to_finite_values_that_encode_to_themselves(stream, data):
    codec = stream.codec
    values = codec.decode(np.frombuffer(data.draw(st.binary(min_size=codec.size, max_size=codec.size)), np.uint8))
    assert np.isfinite(values).all()
    assert np.array_equal(codec.decode(codec.encode(values)), values)


@pytest.mark.parametrize(("value", "expected"), [(np.nan, -1), (-np.inf, -1), (np.inf, 1), (7.0, 1)])
def test_values_out_of_range_are_clamped(value, expected):
    codec = Codec([Quantiser(-1, 1, 4)])
    assert codec.decode(codec.encode(np.array([value]))) == pytest.approx([expected])


def test_bits_are_packed_most_significant_first():
    codec = Codec([Quantiser(0, 15, 4), Quantiser(0, 4095, 12), Quantiser(0, 3, 2)])
    assert codec.encode(np.array([0xA, 0x123, 2.0])).tobytes() == bytes.fromhex("a12380")


def test_scout_stays_within_600_bits_a_second():
    assert STREAMS["scout"].bits_per_second <= 600
