import numpy as np
import pytest
import soxr

from builders import RATE, small_room
from micscout.common.protocol.streams import Fault
from micscout.node.clock.cutter import Cutter, Timeline
from micscout.scenarios.faults import apply_fault
from micscout.scenarios.processing import processed
from micscout.scenarios.scene import Breakage, Gate, Processing


def faults_of(samples, rate=RATE, chunk=10**9):
    cutter = Cutter(rate)
    for start in range(0, len(samples), chunk):
        cutter.push(np.ascontiguousarray(samples[start : start + chunk], np.float32))
    return cutter.cut(Timeline(), 0, 4, 4).faults


@pytest.mark.parametrize("microphone", [0, 3])
@pytest.mark.parametrize("fade_s", [0, 0.005, 0.05])
@pytest.mark.parametrize(("threshold", "hold_s"), [(0.25, 0.03), (0.35, 0.1), (0.5, 0.2)])
def test_a_gate_is_no_dropout(microphone, fade_s, threshold, hold_s):
    gate = Gate(threshold=threshold, hold_s=hold_s, fade_s=fade_s)
    assert set(faults_of(processed(small_room(12).audio[:, microphone], Processing(gate=gate)))) == {
        Fault.OK,
        Fault.SILENT,
    }


def test_a_turn_that_is_faded_out_in_the_middle_of_a_word_is_no_dropout():
    samples = small_room(12).audio[:, 0]
    is_open = np.convolve(np.arange(len(samples)) % RATE < 0.7 * RATE, np.ones(160) / 160, "same")
    assert set(faults_of(samples * is_open)) == {Fault.OK, Fault.SILENT}


@pytest.mark.parametrize("rate", [RATE, 44_100])
@pytest.mark.parametrize("severity", [0.2, 1])
def test_dropouts_are_found_however_the_audio_is_chunked(rate, severity):
    samples = small_room(12).audio[:, 1].copy()
    apply_fault(samples, Breakage(kind="dropouts", severity=severity), 1, np.random.default_rng(0))
    places = np.arange(int(12 * rate)) * RATE // rate
    samples = soxr.resample(small_room(12).audio[:, 1], RATE, rate) * (samples[places] != 0)
    whole = faults_of(samples, rate)
    assert whole.count(Fault.DROPOUTS) >= 2
    for chunk in (333, 2048):
        assert faults_of(samples, rate, chunk)[:88] == whole[:88]


def test_a_dropout_into_speech_is_found_behind_a_gate_too():
    samples = processed(small_room(12).audio[:, 0], Processing(gate=Gate()))
    loudest = 3 * RATE + 512 * int(samples[3 * RATE : 11 * RATE].reshape(-1, 512).var(axis=1).argmax())
    samples[loudest + 400 :][:800] = 0
    assert faults_of(samples).count(Fault.DROPOUTS) == 1
