import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micscout.offline.reading.chunk_buffer import ChunkBuffer

AUDIO = np.arange(1, 201, dtype=np.float32).reshape(100, 2)


@given(st.lists(st.integers(0, 100)), st.lists(st.tuples(st.integers(-10, 30), st.integers(10, 40))))
def test_reading_is_slicing_the_audio_with_silence_around_it(cuts, moves):
    buffer, end = ChunkBuffer(iter(np.split(AUDIO, sorted(cuts))), 2, history=10), -20
    padded = np.pad(AUDIO, ((30 + 10 * len(moves), 70 * len(moves)), (0, 0)))
    for skip, length in moves:
        start, end = end + skip, end + skip + length
        expected = padded[start + 30 + 10 * len(moves) :][:length]
        assert np.array_equal(np.concatenate(list(buffer.read(start, end))), expected)


def test_only_what_may_still_be_read_is_kept():
    made = []

    def chunks():
        while True:
            made.append(weakref.ref(chunk := np.ones((10, 1))))
            assert sum(ref() is not None for ref in made) <= 4
            yield chunk

    buffer = ChunkBuffer(chunks(), 1, history=15)
    assert sum(map(len, buffer.read(500, 1000))) == 500 and len(made) == 100
    assert len(buffer.piece(985)) == 5
    with pytest.raises(IndexError):
        buffer.piece(900)


def test_each_reader_gets_everything_at_its_own_pace():
    buffer = ChunkBuffer(iter(np.split(AUDIO, 20)), 2, readers=3)

    def read(reader):
        pieces = []
        while (piece := buffer.piece(buffer.positions[reader], reader=reader)) is not None:
            pieces.append(piece)
        return np.concatenate(pieces)

    with ThreadPoolExecutor(2) as pool:
        assert all(np.array_equal(audio, AUDIO) for audio in pool.map(read, range(3)))
