import itertools

import numpy as np
import pytest
from scipy import signal, stats

from builders import noise, speech
from micscout.access_point.ranking.estimators.registry import ESTIMATORS, find_recipe
from micscout.common.grid import split_blocks
from micscout.common.protocol.streams import FEATURES, STREAMS, Fault
from micscout.node.clock.cutter import Cut
from micscout.node.features.entropy import NegativeEntropy
from micscout.node.features.envelope_variance import EnvelopeVariance, mel_filters
from micscout.node.features.extractors import make_extractor
from micscout.node.features.packer import Packer

BLOCKS = np.ascontiguousarray(split_blocks(speech(3) + noise(48_000, 0.002))[:88])
HZ = np.fft.rfftfreq(1024, 1 / 16_000)
RECIPES = {find_recipe(name).stream.name: name for name in ESTIMATORS}


def moments(axis, weights):
    mean, variance, skewness, excess = stats.rv_discrete(values=(axis, weights / weights.sum())).stats(moments="mvsk")
    return mean, np.sqrt(variance), skewness, excess + 3


def independently(block, before):
    a, previous = (np.abs(np.fft.rfft(x * signal.get_window("hann", 1024))) for x in (block, before))
    found = {
        "td_envelope": np.linalg.norm(block) / 32,
        "td_zcr": sum((x < 0) != (y < 0) for x, y in itertools.pairwise(block)) / 1023,
        "td_entropy": stats.entropy(np.histogram(block, 32)[0], base=2),
        "sd_slope": stats.linregress(HZ, a).slope / a.sum() * 4000 * 513,  # in units that lie near 1
        "sd_flatness_power": stats.gmean(a**2) / np.mean(a**2),
        "sd_flatness_amplitude": stats.gmean(a) / np.mean(a),
        "sd_rolloff": next(hz for i, hz in enumerate(HZ) if sum(a[: i + 1] ** 2) >= 0.95 * sum(a**2)),
        "sd_flux": np.linalg.norm(a - previous) ** 2,
        "sd_fluxnorm": np.linalg.norm(a - previous) ** 2 / np.linalg.norm(a) / np.linalg.norm(previous),
        "sd_variation": 1 - a @ previous / np.linalg.norm(a) / np.linalg.norm(previous),
    }
    for domain, axis, weights in (("td", np.linspace(0, 1, 1024), np.abs(block)), ("sd", HZ, a)):
        names = (f"{domain}_{name}" for name in ("centroid", "spread", "skewness", "kurtosis"))
        found |= dict(zip(names, moments(axis, weights), strict=True))
    return found


@pytest.fixture(scope="module")
def expected():
    return {frame: independently(*BLOCKS[[frame, frame - 1]].astype(float)) for frame in range(1, 88, 9)}


@pytest.mark.parametrize("name", FEATURES)
def test_each_feature_against_an_independent_computation(name, expected):
    ours = make_extractor(STREAMS["eighteen"])(BLOCKS)[:, list(FEATURES).index(name)]
    assert ours[list(expected)] == pytest.approx([values[name] for values in expected.values()], rel=1e-4, abs=1e-6)


def test_there_are_18_features_and_all_are_zero_on_silence():
    assert make_extractor(STREAMS["eighteen"])(np.zeros((3, 1024), np.float32)).tolist() == [[0] * 18] * 3


def test_real_features_lie_inside_their_quantisers():
    values = make_extractor(STREAMS["eighteen"])(BLOCKS)[1:]
    for column, (name, quantiser) in zip(values.T, FEATURES.items(), strict=True):
        assert np.mean((column >= quantiser.low) & (column <= quantiser.high)) > 0.97, name


@pytest.mark.parametrize("stream", STREAMS)
def test_an_extractor_does_not_care_how_blocks_are_divided_among_calls(stream):
    recipe = find_recipe(RECIPES[stream])
    whole, extract = make_extractor(recipe.stream, recipe.model)(BLOCKS), make_extractor(recipe.stream, recipe.model)
    pieces = np.concatenate([extract(piece) for piece in np.split(BLOCKS, [4, 8, 40, 44])])
    assert whole.shape == (88 // recipe.stream.stride, len(recipe.stream.columns))
    assert pieces == pytest.approx(whole, rel=1e-4, abs=1e-4)


def test_envelope_variance_follows_its_definition():
    power = np.abs(np.fft.rfft(BLOCKS.astype(float) * signal.get_window("hann", 1024))) ** 2
    log_mel = np.log(power[-63:] @ mel_filters())
    expected = np.cbrt(np.exp(log_mel - log_mel.mean(axis=0))).var(axis=0)
    assert EnvelopeVariance()(power)[-1] == pytest.approx(expected, rel=1e-3)


def test_side_entropy_is_that_of_the_last_32000_samples():
    samples = BLOCKS[:, 512:].ravel()[-32_000:]
    expected = -stats.entropy(np.histogram(samples, 100)[0], base=2)
    assert NegativeEntropy()(BLOCKS)[-1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("name", ["scout", "ml", "loudest"])
def test_microphones_that_are_packed_together_give_the_frames_that_each_gives_alone(name):
    recipe = find_recipe(name)
    stream = recipe.stream

    def cuts(edges):
        return [Cut(a, BLOCKS[a:b], [Fault.OK] * ((b - a) // stream.stride)) for a, b in itertools.pairwise(edges)]

    rounds = [[[0, 40], [8, 20, 48], [], [4, 12]], [[40, 64], [], [0, 24], [12, 36]]]
    alone, packers = ([Packer(stream, recipe.model) for _ in range(4)] for _ in range(2))
    for edges in rounds:
        found = Packer.together(
            {p: [p.draft([p.measure(cut)]) for cut in cuts(own)] for p, own in zip(packers, edges, strict=True)}
        )
        for packer, own, sent in zip(alone, edges, found.values(), strict=True):
            for expected, frames in zip(map(packer, cuts(own)), sent, strict=True):
                ours, theirs = (np.frombuffer(f.data, np.uint8) for f in (frames, expected))
                # Rounding can tip a value over to the next step.
                assert frames.frame == expected.frame and np.count_nonzero(ours != theirs) <= 2


@pytest.mark.parametrize("name", ["scout", "ml", "loudest", "model-kf"])
def test_short_cuts_in_a_row_give_the_frames_of_one_long_cut(name):
    recipe = find_recipe(name)
    stride = recipe.stream.stride
    faults = [Fault.CLIPPING if frame == 30 // stride else Fault.OK for frame in range(64 // stride)]
    whole, packer = (Packer(recipe.stream, recipe.model) for _ in range(2))
    parts = [Cut(8 + a, BLOCKS[a:b], faults[a // stride : b // stride]) for a, b in [(0, 4), (4, 40), (40, 64)]]
    (frames,) = Packer.together({packer: [packer.draft(list(map(packer.measure, parts)))]})[packer]
    expected = whole(Cut(8, BLOCKS[:64], faults))
    ours, theirs = (np.frombuffer(f.data, np.uint8) for f in (frames, expected))
    assert frames.frame == expected.frame and np.count_nonzero(ours != theirs) <= 2
