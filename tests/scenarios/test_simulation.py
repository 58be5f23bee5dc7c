import numpy as np
import pyroomacoustics
import pytest
import soundfile
from scipy import signal

from builders import RATE, noise, simulated, small_room, small_scene
from micscout.scenarios import truth
from micscout.scenarios.acoustics import Shoebox
from micscout.scenarios.corpus import Corpus, Material
from micscout.scenarios.measured import MeasuredRooms
from micscout.scenarios.scene import Microphone, Room
from micscout.scenarios.scene_file import load_scene
from micscout.scenarios.scores import causal, pearson, score_frames
from micscout.scenarios.simulate import delayed, simulate
from micscout.scenarios.suites import PAPER_ROOMS, SUITES, suite_scenes

SOURCE = np.array([1.1, 1.7, 1.4])
ROOMS = [*PAPER_ROOMS, Room(size_m=(3.5, 3.5, 2.3), t60_s=0.8), Room(size_m=(9, 9, 3.2), t60_s=0.25)]


@pytest.mark.parametrize(
    "room", [*ROOMS, Room(size_m=(6, 4, 3), t60_s=0.6, scattering=0.4)], ids=lambda r: str(r.t60_s)
)
def test_the_t60_is_within_15_percent(room):
    shoebox = Shoebox(room, [Microphone(name="m", position_m=(3.0, 2.6, 1.1))])
    response = shoebox.tail(np.random.default_rng(0))[0]
    response[: shoebox.early_taps] += shoebox.early(SOURCE)[0]
    response = signal.sosfilt(signal.butter(2, 100, "high", fs=RATE, output="sos"), response)
    measured = pyroomacoustics.experimental.measure_rt60(response, RATE, decay_db=30)
    assert measured == pytest.approx(room.t60_s, rel=0.15)


@pytest.mark.parametrize("pattern", ["omni", "cardioid"])
def test_the_early_response_is_that_of_pyroomacoustics(pattern):
    room, place = PAPER_ROOMS[0], (3.9, 3.1, 0.9)
    ours = Shoebox(room, [Microphone(name="m", position_m=place, pattern=pattern, azimuth_deg=120)]).early(SOURCE)[0]
    free_path_m = 2 / sum(1 / side for side in room.size_m)
    absorption = 1 - 10 ** (-6 * free_path_m / 343 / room.t60_s)
    theirs = pyroomacoustics.ShoeBox(room.size_m, RATE, materials=pyroomacoustics.Material(absorption), max_order=14)
    theirs.add_source(SOURCE)
    cardioid = pyroomacoustics.directivities.Cardioid(pyroomacoustics.directivities.DirectionVector(120, 90))
    theirs.add_microphone(place, directivity=cardioid if pattern == "cardioid" else None)
    theirs.compute_rir()
    band = signal.butter(4, [200, 6500], "band", fs=RATE, output="sos")
    a, b = (signal.sosfilt(band, response[:1050]) for response in (ours, theirs.rir[0][0][40:]))
    assert np.corrcoef(a, b)[0, 1] > 0.99


@pytest.mark.parametrize("snr_db", [-3, 5, 15])
def test_in_an_anechoic_room_the_truth_is_snr_over_one_plus_snr(snr_db):
    near = [{"name": "near", "position_m": [1.1, 1, 1.5]}, {"name": "far", "position_m": [1.3, 1, 1.5]}]
    talker = [{"path": [{"time_s": 0, "position_m": [0.9, 1, 1.5]}], "sway_m": 0}]
    scene = small_scene(
        room={"size_m": [5, 4, 2.5], "t60_s": 0}, microphone=near, talker=talker, noise=[{"snr_db": snr_db}]
    )
    result = simulate(scene, Material([noise(8 * RATE)], [None], None))
    snr = 10 ** (snr_db / 10) / np.array([1, 4])
    assert result.coherence[40:-40].mean(axis=0) == pytest.approx(snr / (1 + snr), abs=0.02)
    assert result.snr_db[40:-40].mean(axis=0) == pytest.approx(10 * np.log10(snr), abs=0.2)


def test_the_truth_is_scipys_coherence_over_63_frames():
    room = small_room()
    around = slice((120 - 31) * 512, (120 + 31) * 512 + 1024)
    expected = signal.coherence(room.dry[around], room.audio[around, 1], nperseg=1024, detrend=False)[1].mean()
    assert room.coherence[120, 1] == pytest.approx(expected, abs=1e-3)
    assert not truth.coherence(room.dry, np.zeros((len(room.dry), 1), np.float32)).any()


def test_the_best_microphone_follows_the_walk_and_a_cardioid_has_a_back():
    path = [{"time_s": 3, "position_m": [0.9, 1, 1.5]}, {"time_s": 5, "position_m": [4.3, 3.2, 1.5]}]
    assert simulated(small_scene(talker=[{"path": path}])).coherence[[60, 210]].argmax(axis=1).tolist() == [0, 3]
    facing, away = (
        simulated(small_scene(4, {"a": {"pattern": "cardioid", "azimuth_deg": angle}})).coherence[60, 0]
        for angle in (207, 27)
    )
    assert facing > 1.5 * away


def test_a_scene_is_reproducible_and_its_seed_matters():
    assert np.array_equal(simulated(small_scene()).audio, small_room().audio)
    assert not np.allclose(simulated(small_scene(seed=1)).dry, small_room().dry)


def test_a_delay_makes_a_microphone_later():
    audio = noise((1000, 2))
    assert np.array_equal(delayed(audio, np.array([2, -1]))[100], [audio[68, 0], audio[116, 1]])


def test_the_paper_suite_is_20_paths_by_2_talkers_by_3_rooms():
    scenes = suite_scenes("paper", Corpus())
    assert len(set(scenes)) == 120 and scenes == suite_scenes("paper", Corpus()) != suite_scenes("paper", Corpus(), 1)
    for room in PAPER_ROOMS:
        own = [scene for scene in scenes if scene.room == room]
        assert (len({s.talker[0].path for s in own}), len({s.microphone for s in own})) == (20, 1)
        assert sum(s.talker[0].sex == "F" for s in own) == 20
    assert {tuple(scene.walks()) for scene in scenes} == {((8, 10), (18, 20))}
    assert load_scene("paper") == scenes[0]


@pytest.mark.parametrize("suite", SUITES)
def test_every_suite_simulates_from_real_folders(suite, real_corpus):
    scene = suite_scenes(suite, real_corpus)[-1]
    result = simulated(scene, real_corpus)
    assert result.audio.shape == (scene.duration_s * RATE, len(scene.names)) and np.abs(result.dry[:RATE]).max() == 0
    assert 0.05 < result.coherence[100:].max() <= 1


def test_measured_responses_get_their_level_and_delay_back(tmp_path):
    responses = np.zeros((2000, 2))
    responses[[30, 400]] = [[0.5], [0.1]]
    for name in "abc":
        soundfile.write(tmp_path / f"{name}.wav", responses, RATE, "FLOAT")
    (tmp_path / "channels.csv").write_text("file;channel;distance_m\r\na.wav;0;1,0\r\na.wav;1;3,43\r\n", "utf-16")
    rooms = MeasuredRooms(tmp_path)
    restored = rooms.responses("a.wav")
    assert restored.argmax(axis=1).tolist() == [47, 160] and restored.max(axis=1) == pytest.approx([1, 1 / 3.43])
    assert rooms.responses("b.wav") == pytest.approx(responses.T)
    assert (rooms.for_training, rooms.held_out) == (["a.wav", "c.wav"], ["b.wav"])


def test_scores_use_only_estimates_whose_audio_has_ended():
    utility = causal(np.array([3, 7]), np.array([[1.0, 2, 4], [3, np.nan, 1]]), 9)
    assert np.isnan(utility[:3]).all() and utility[6, 0] == 1 and utility[7, 0] == 3
    coherence = np.tile([0.1, 0.4, 0.2], (9, 1))
    assert pearson(utility, coherence)[[0, 3, 8]] == pytest.approx([0, np.corrcoef([1, 2, 4], coherence[0])[0, 1], -1])
    assert score_frames(utility, coherence).kept[[0, 3, 8]] == pytest.approx([0, 0.5, 0.25])
