import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from micscout.access_point.network.aligner import LONGEST_WAIT_S, USUAL_WAIT_S, Aligner
from micscout.common.grid import block_end_s
from micscout.common.protocol.streams import STREAMS
from micscout.common.protocol.wire import Frames, MalformedError

STREAM = STREAMS["energy"]


def frames(name, step, count=1):
    return Frames(4 * step + 3, b"".join(bytes([0, ord(name), step + i]) for i in range(count)))


def end_s(step):
    return block_end_s(4 * step + 3)


def aligner_of(names):
    aligner = Aligner(STREAM)
    for name in names:
        aligner.join(name)
    return aligner


def cells(batch):
    rows, columns = np.nonzero(batch.present) if batch else ((), ())
    found = [(batch.names[c], int(batch.frames[r]) // 4) for r, c in zip(rows, columns, strict=True)]
    assert found == [(chr(batch.data[r, c, 1]), batch.data[r, c, 2]) for r, c in zip(rows, columns, strict=True)]
    return found


arrivals = st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 9), st.integers(1, 3)), max_size=40)


@given(arrivals)
def test_any_order_loss_and_duplicates_give_what_was_sent_once(sent):
    aligner = aligner_of("abc")
    for name, step, count in sent:
        aligner.add(name, frames(name, step, count), 2.0)
    assert sorted(cells(aligner.release(math.inf))) == sorted({(n, s + i) for n, s, c in sent for i in range(c)})
    assert aligner.release(math.inf) is None


@given(arrivals, st.data())
def test_released_as_they_come_stamps_rise_and_nothing_waits_past_its_deadline(sent, data):
    aligner, now, released, accepted = aligner_of("abc"), 0.3, [], set()
    for name, step, count in sent:
        now += data.draw(st.floats(0, 0.15))
        newest = released[-1][1] if released else -1
        accepted |= {(name, s) for s in range(step, step + count) if s > newest}
        aligner.add(name, frames(name, step, count), now)
        fresh = cells(aligner.release(now))
        assert all(newest < s and end_s(s) <= now for _, s in fresh)
        released += fresh
        assert USUAL_WAIT_S <= aligner.wait_s <= LONGEST_WAIT_S
        assert all(now < end_s(s) + aligner.wait_s + 1e-9 for _, s in accepted.difference(released))
    assert sorted(released + cells(aligner.release(math.inf))) == sorted(accepted)


def prompt_pair():
    aligner = aligner_of("ab")
    for name in "ab":
        aligner.add(name, frames(name, 0), end_s(0))
    assert cells(aligner.release(end_s(0))) == [("a", 0), ("b", 0)]
    return aligner


def test_a_slow_node_is_waited_for_once_and_only_so_long():
    aligner = prompt_pair()
    aligner.add("a", frames("a", 1), end_s(1))
    assert aligner.release(end_s(1) + USUAL_WAIT_S - 0.01) is None
    assert aligner.next_due_s(end_s(1)) == pytest.approx(end_s(1) + USUAL_WAIT_S)
    assert cells(aligner.release(end_s(1) + USUAL_WAIT_S + 0.01)) == [("a", 1)]
    aligner.add("b", frames("b", 1), end_s(4))
    aligner.add("a", frames("a", 4), end_s(4))
    assert cells(aligner.release(end_s(4))) == [("a", 4)]
    assert (aligner.lanes["b"].late, aligner.lanes["a"].lost) == (1, 2)


def test_a_node_that_is_prompt_again_is_waited_for_again():
    aligner = prompt_pair()
    for step in range(1, 9):
        aligner.add("a", frames("a", step), end_s(step))
        released = cells(aligner.release(end_s(step)))
        if step > 5:
            aligner.add("b", frames("b", step), end_s(step) + 0.05)
            released += cells(aligner.release(end_s(step) + 0.05))
    assert released == [("a", 8), ("b", 8)]


def test_a_lagging_sound_card_gets_its_lag_on_top():
    aligner = prompt_pair()
    aligner.join("b", latency_s=0.5)
    aligner.add("a", frames("a", 1), end_s(1))
    assert aligner.release(end_s(1) + 0.6) is None
    aligner.add("b", frames("b", 1), end_s(1) + 0.6)
    assert cells(aligner.release(end_s(1) + 0.6)) == [("a", 1), ("b", 1)]


@pytest.mark.parametrize("wrong", [frames("b", 200), Frames(7, b""), Frames(7, bytes(4)), Frames(6, bytes(3))])
def test_frames_that_cannot_be_right_harm_nobody(wrong):
    aligner = prompt_pair()
    with pytest.raises(MalformedError):
        aligner.add("b", wrong, end_s(1))
    for name in "ab":
        aligner.add(name, frames(name, 1), end_s(1))
    assert cells(aligner.release(end_s(1))) == [("a", 1), ("b", 1)] and aligner.lanes["b"].lost == 0


def test_a_node_whose_clock_runs_ahead_does_not_make_the_others_late():
    aligner = aligner_of("ab")
    aligner.add("b", frames("b", 0, 9), end_s(0))
    aligner.release(end_s(0))
    aligner.add("a", frames("a", 1), end_s(1))
    assert cells(aligner.release(end_s(1))) == [("a", 1), ("b", 1)]
