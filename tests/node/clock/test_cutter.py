import numpy as np
import pytest
import soxr

from builders import RATE, noise, speech
from micscout.common.protocol.streams import Fault
from micscout.node.clock.cutter import Cutter, Timeline
from micscout.node.sources.channels import ChannelPicker

CLEAN = speech(4) + noise(4 * RATE, 0.001)
IN_A_WORD = RATE + 512 * int(CLEAN[RATE:][: 30 * 512].reshape(-1, 512).var(axis=1).argmax()) + 400


def faults_of(samples, rate=RATE, chunk=10**9):
    cutter, faults, next_block = Cutter(rate), [], 0
    for start in range(0, len(samples), chunk):
        cutter.push(samples[start : start + chunk].astype(np.float32))
        if cut := cutter.cut(Timeline(), next_block, 4, 4):
            assert np.isfinite(cut.blocks).all()
            faults, next_block = faults + cut.faults, cut.first_block + len(cut.blocks)
    return faults


def test_blocks_start_at_the_sample_nearest_the_grid():
    samples, cutter = noise(2 * RATE), Cutter(RATE, origin_s=10.0)
    cutter.push(samples)
    cut = cutter.cut(Timeline(9.5003, 1.0002), 0, 4, 4)
    assert cut.first_block == 16
    for k, block in enumerate(cut.blocks, 16):
        expected = samples[round((9.5003 + 1.0002 * k * 0.032 - 10) * RATE) :][:1024]
        assert block == pytest.approx(expected - expected.mean(), abs=1e-5)


@pytest.mark.parametrize("rate", [8000, 11_025, 44_100, 48_000, 96_000])
def test_any_rate_keeps_its_timing(rate):
    cutter = Cutter(rate)
    cutter.push(np.sin(2 * np.pi * 500 * np.arange(rate) / rate).astype(np.float32), last=True)
    block = cutter.cut(Timeline(), 0, 1, 1).blocks[10]
    assert block == pytest.approx(np.sin(2 * np.pi * 500 * (5120 + np.arange(1024)) / RATE), abs=2e-3)


@pytest.mark.parametrize("rate", [RATE, 48_000])
@pytest.mark.parametrize("gain", [1, 1e-3])
@pytest.mark.parametrize("fault", [Fault.CLIPPING, Fault.SILENT, Fault.DROPOUTS, Fault.INVALID])
def test_each_fault_is_seen_at_any_rate_gain_and_chunk_size(fault, gain, rate):
    samples = soxr.resample(CLEAN, RATE, rate)
    if fault is Fault.CLIPPING:
        samples = samples.clip(-samples.std(), samples.std())
    else:
        length = {Fault.SILENT: 3 * rate, Fault.DROPOUTS: rate // 100, Fault.INVALID: 1}[fault]
        samples[IN_A_WORD * rate // RATE :][:length] = np.nan if fault is Fault.INVALID else 0
    whole, chunked = faults_of(samples * gain, rate), faults_of(samples * gain, rate, 700)
    assert set(whole) == {Fault.OK, fault}
    assert whole[:28] == chunked[:28]


def test_a_long_dropout_is_silent_and_then_a_dropout():
    samples = CLEAN.copy()
    samples[IN_A_WORD:][:8000] = 0
    assert [f for f in faults_of(samples, chunk=512) if f] == [Fault.SILENT] * 4 + [Fault.DROPOUTS]


@pytest.mark.parametrize(
    "samples",
    [
        CLEAN,
        np.round(CLEAN * 300) / 32768,  # -60 dBFS in 16 bits
        np.round(CLEAN * 3000) / 32768 + 0.2,
        np.round((CLEAN + noise(4 * RATE, 0.01, 1)) * 128) / 128,
        np.sin(np.arange(4 * RATE) * 2 * np.pi / 16),
    ],
    ids=["clean", "very quiet", "dc", "8 bits", "tone"],
)
def test_healthy_audio_has_no_fault_beyond_silence(samples):
    assert set(faults_of(samples)) <= {Fault.OK, Fault.SILENT} and faults_of(samples).count(Fault.OK) > 24


def test_silence_before_the_first_sound_is_no_dropout():
    assert set(faults_of(np.concatenate([np.zeros(5000), CLEAN]))) == {Fault.SILENT, Fault.OK}


def test_the_live_side_of_an_i2s_pair_is_picked():
    pair = np.stack([np.full(2048, -0.1, np.float32), 0.05 + CLEAN[:2048] * 1e-3], axis=1)
    assert np.array_equal(ChannelPicker(2, None, "card")(pair), pair[:, 1])
    assert np.array_equal(ChannelPicker(2, 0, "card")(pair), pair[:, 0])
