import numpy as np
import pytest
import soxr

from builders import RATE, batch_of, correlations, ranked, simulated, small_room, small_scene
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.ranker import Ranker
from micscout.common.protocol.streams import Fault
from micscout.node.clock.cutter import cut_whole
from micscout.node.features.packer import Packer
from micscout.offline import rank
from micscout.scenarios.simulate import delayed

STATUS = {"dead": "silent", "nan": "invalid"}


def test_the_utility_estimates_the_coherence_itself():
    room = small_room(12)
    ranking = ranked(room.audio)
    assert ((ranking.utility >= 0) & (ranking.utility <= 1)).all() and not ranking.faults.any()
    assert ranking.utility[20:].mean(axis=0) == pytest.approx(room.coherence[80:].mean(axis=0), abs=0.1)


def test_gain_and_order_change_nothing():
    audio = small_room().audio
    changed = ranked((audio * np.float32([1e-4, 1, 30, 1e-2]))[:, ::-1]).utility[:, ::-1]
    assert changed == pytest.approx(ranked(audio).utility, abs=0.01)


def test_it_is_causal():
    audio = small_room().audio
    early = ranked(audio[: 5 * RATE]).utility
    assert ranked(audio).utility[: len(early)] == pytest.approx(early, abs=1e-5)


def test_exact_timing_uses_arrival_times_and_loose_timing_distrusts_them():
    audio = small_room(12).audio
    late = delayed(audio, np.array([0, 5, 0, 0]))
    loss = {
        t: (ranked(audio, timing=t).utility - ranked(late, timing=t).utility)[20:, 1].mean() for t in ("exact", "loose")
    }
    assert loss["exact"] > 0.015 and abs(loss["loose"]) < loss["exact"] / 2


def test_in_a_pause_it_is_inactive_and_the_ranking_holds():
    talker = {"path": [{"time_s": 0, "position_m": [0.9, 1, 1.5]}], "speaks_s": [[1, 5], [15, 18]]}
    ranking = ranked(simulated(small_scene(18, talker=[talker])).audio)
    time_s = ranking.frames * 0.032
    pause, talk = (time_s > 6.2) & (time_s < 14.9), (time_s > 2) & (time_s < 5) | (time_s > 15.7)
    assert not ranking.active[pause].any() and ranking.active[talk].all()
    assert (ranking.utility[pause] == ranking.utility[pause][0]).all() and ranking.utility[pause][0].argmax() == 0


@pytest.mark.parametrize("kind", ["dead", "dropouts", "hum", "knocks", "clipping", "nan"])
def test_the_nearest_microphone_does_not_win_once_broken_and_says_why(kind):
    start_s = 1.5 if kind == "dropouts" else 0.5  # before the talker starts, a gap is like a gate that shuts
    ranking = ranked(
        simulated(small_scene(10, {"a": {"fault": {"kind": kind, "start_s": start_s}}})).audio, timing="loose"
    )
    assert (ranking.utility[20:].argmax(axis=1) != 0).all()
    assert np.mean(ranking.faults[20:, 0] == Fault[STATUS.get(kind, kind).upper()]) > 0.9
    assert not ranking.faults[:, 1:].any()


def test_an_i2s_microphone_ranks_as_a_clean_one_does():
    """A large DC offset, a level near -60 dBFS, 24 bits and 48 kHz."""
    audio = small_room().audio
    i2s = soxr.resample(audio, RATE, 48_000, quality="VHQ").astype(float)
    i2s = np.round((i2s * 1e-3 / i2s.std(axis=0) - 0.12) * 2**23) / 2**23
    clean, found = rank(audio, RATE), rank(i2s, 48_000)
    assert [(m.name, m.status) for m in found.microphones] == [(m.name, "ok") for m in clean.microphones]
    assert found.utility[20:].mean(axis=0) == pytest.approx(clean.utility[20:].mean(axis=0), abs=0.04)


def test_hours_of_running_do_not_make_the_state_drift():
    """Three hours of the same 12 s: the nodes' and the access point's last round is their third."""
    room, recipe = small_room(12), find_recipe("scout")
    cuts = [cut_whole(signal, 4) for signal in room.audio.T[::2]]
    packers, ranker = [Packer(recipe.stream, recipe.model) for _ in cuts], Ranker(recipe, "loose")
    batch, rounds = batch_of(room.audio[:, ::2], "scout"), []
    for number in range(900):
        data = [
            np.frombuffer(pack(cut).data, np.uint8).reshape(len(batch.frames), -1)
            for pack, cut in zip(packers, cuts, strict=True)
        ]
        frames = batch.frames + number * 4 * len(batch.frames)
        rounds.append(ranker.process(batch._replace(frames=frames, data=np.stack(data, axis=1))))
    assert np.abs(rounds[-1].utility - rounds[2].utility).mean() < 0.01
    assert not rounds[-1].faults.any()
    assert np.median(correlations(rounds[-1]._replace(frames=batch.frames), room.coherence[:, ::2])) > 0.99
