import numpy as np
import pytest

from builders import noise
from micscout.mixing.mixer import DELAY_HOPS, Mixer


def mix(signals, choices):
    """`choices` maps a frame to a name. Audio and choices arrive as they do live."""
    mixer, out, name = Mixer(), [], None
    for frame in range(3, len(signals["a"]) // 512 - 4, 4):
        for own, signal in signals.items():
            mixer.add_audio(own, frame - 3, signal.reshape(-1, 512)[frame - 3 : frame + 1].astype(np.float32))
        mixer.choose(frame, name := choices.get(frame, name), True)
        out.append(mixer.render(frame - DELAY_HOPS))
    return np.concatenate(out), mixer.switches


TIME = np.arange(512 * 300) / 16_000


def test_a_switch_matches_the_level_and_leaves_no_click_or_gap():
    signals = {"a": 0.3 * np.sin(2 * np.pi * 250 * TIME), "b": 0.1 + 0.003 * np.sin(2 * np.pi * 375 * TIME + 1)}
    out, switches = mix(signals, {3: "a", 151: "b"})
    levels = out.reshape(-1, 512).std(axis=1)[125:]
    assert len(switches) == 1 and levels.max() / levels.min() < 1.1
    assert np.abs(np.diff(out[51_200:], 2)).max() < 0.1 * levels.max()


def test_the_word_that_caused_a_switch_comes_whole_from_the_new_microphone():
    word = noise(len(TIME), 0.1) * (np.abs(TIME / 0.032 - 150) < 10)
    out, _ = mix(
        {"a": noise(len(TIME), 1e-3, 1) + 0.05 * word, "b": noise(len(TIME), 1e-3, 2) + word}, {3: "a", 151: "b"}
    )
    start = slice(140 * 512, 142 * 512)
    assert np.corrcoef(out[start], word[start])[0, 1] > 0.995


def test_quiet_speech_is_brought_up_and_a_shout_does_not_clip():
    out, _ = mix({"a": noise(len(TIME), 1e-4) * np.where(TIME > 7, 300, 1)}, {3: "a"})
    assert np.abs(out[80_000:100_000]).max() > 0.15
    assert np.abs(out).max() == pytest.approx(0.9, abs=0.01)
