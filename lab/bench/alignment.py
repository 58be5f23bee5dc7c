"""How often lining up is right, and how fast it is, beside the other programs that are installed."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import oaconvolve

from ...common.audio_io.audiofile import load_audio
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...offline.alignment.lineup import Piece, line_up
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import Sounds, write_set
from ..metrics.alignment_scores import Answer, Answered, Score, errors_s, our_answers, score
from . import rivals
from .harness import MICSCOUT, Figure, measured

SETS, STILL_SETS, SEED = 100, 100, 0
_RIVAL_SETS, _SLOW_RIVAL_SETS = 40, 6
"""A rival takes a second a pair, or with fingerprints several, so each is compared on the first sets only."""
_LATE_S = 83.0
_SHORT_S = 1260
"""A pair of this length is just long enough to start worker processes, as the hour does."""
_QUICK = ("audio-offset-finder", "audalign, correlation")
"""The fingerprints of an hour take far longer, and gigabytes."""


def _rivals_python() -> str:
    return os.environ.get("MICSCOUT_RIVALS_PYTHON") or sys.executable


def _run_rivals_python(*arguments: str, given: str = "") -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run([_rivals_python(), "-I", *arguments], input=given, capture_output=True, text=True)
    except OSError as error:
        raise MicscoutError(f"cannot run MICSCOUT_RIVALS_PYTHON, {_rivals_python()}: {error.strerror}") from None


def installed_rivals() -> list[str]:
    check = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))"
    return [
        name for name, (module, _) in rivals.RIVALS.items() if not _run_rivals_python("-c", check, module).returncode
    ]


def ask_rival(name: str, pairs: Sequence[tuple[Path, Path]]) -> list[tuple[Answer, float]]:
    """Its answer for each pair, and the processor seconds that took."""
    result = _run_rivals_python(rivals.__file__, name, given=json.dumps(pairs, default=str))
    found = [json.loads(line) for line in result.stdout.splitlines()]
    if len(found) != len(pairs) or all(offset_s is None for offset_s, _ in found):
        raise MicscoutError(f"{name} gave no answers: {(result.stderr.strip().splitlines() or ['no message'])[-1]}")
    return [(Answer([] if offset_s is None else [Piece(0, offset_s)]), used_s) for offset_s, used_s in found]


def _share(values: Sequence[bool] | np.ndarray) -> float:
    return 100 * float(np.mean(values))


def _placed(scores: Sequence[Score]) -> float:
    return 100 * sum(s.placed for s in scores) / sum(s.spoken for s in scores)


def suite(sets: Sequence[Answered]) -> Iterator[Figure]:
    scores = [score(*case) for cases in sets for case in cases]
    yield Figure(f"{len(sets)} sets: speech placed within 20 ms", _placed(scores), "%", at_least=98)
    yield Figure(f"  of {len(scores)} files, placed rightly", _share([s.right for s in scores]), "%")
    yield Figure("  placed wrongly without a warning", sum(not (s.right or s.warned) for s in scores), "files", 0)
    unnoticed = sum(answer.sure and not score(first, take, answer).right for own in sets for first, take, answer in own)
    yield Figure("  placed wrongly with the status ok", unnoticed, "files", 0)
    yield Figure(
        "  placed rightly, but with a warning", _share([s.warned for s in scores if s.spoken and s.right]), "%"
    )


def still(sets: Sequence[Answered]) -> Iterator[Figure]:
    drifts, delays_s = [], []
    for cases in sets:
        # Each against the direct sound in the first file; the difference of two is the error of their pair.
        own = [(0.0, 0.0)]
        for first, take, answer in cases:
            drift_ppm = take.drift_ppm - first.drift_ppm
            own.append((answer.drift_ppm - drift_ppm, float(np.median(errors_s(first, take, answer)[1]))))
        for a, b in zip(*np.triu_indices(len(own), 1), strict=True):
            drifts.append(abs(own[a][0] - own[b][0]))
            delays_s.append(abs(own[a][1] - own[b][1]))
    yield Figure(f"a still talker, {len(drifts)} pairs: the worst drift is off by", max(drifts), "ppm", at_most=2)
    yield Figure("  within 3 ms of the direct path", _share(np.less(delays_s, 0.003)), "%", at_least=90)


def against(name: str, sets: Sequence[Answered]) -> Iterator[Figure]:
    """On the files that do share sound, since a rival does not say when there is none."""
    cases = [case for cases in sets[: _RIVAL_SETS if name in _QUICK else _SLOW_RIVAL_SETS] for case in cases]
    cases = [case for case in cases if not case[1].is_stray]
    answers = ask_rival(name, [(first.path, take.path) for first, take, _ in cases])
    theirs = np.array([score(*case[:2], answer).right for case, (answer, _) in zip(cases, answers, strict=True)])
    ours = np.array([score(*case).right for case in cases])
    plain = np.array([not first.steps + take.steps for first, take, _ in cases])
    for what, chosen in (("pairs", np.ones_like(plain)), ("without steps", plain)):
        yield Figure(f"{name}: right, of {chosen.sum()} {what}", int(theirs[chosen].sum()), "pairs")
        beaten = int(theirs[chosen].sum()) + (chosen is not plain)
        yield Figure("  micscout", int(ours[chosen].sum()), "pairs", at_least=beaten)


def write_long_pair(folder: Path, sounds: Sounds, seconds: int) -> tuple[Path, Path]:
    """A voice through two sets of echoes, the second file starting late. Its speed varies, so that nothing repeats."""
    rng, paths = np.random.default_rng(SEED), (folder / "early.wav", folder / "late.wav")
    responses = rng.standard_normal((2, 3000), np.float32) * 0.03 * np.exp(-np.arange(3000, dtype=np.float32) / 600)
    responses[:, 0] = 1
    with (
        soundfile.SoundFile(paths[0], "w", SAMPLE_RATE, 1) as early,
        soundfile.SoundFile(paths[1], "w", SAMPLE_RATE, 1) as late,
    ):
        while (position := early.frames) < seconds * SAMPLE_RATE:
            clip = load_audio(sounds.speech[rng.integers(len(sounds.speech))])[:, 0]
            clip = soxr.resample(0.03 * clip / clip.std(), rng.uniform(0.8, 1.25), 1, "QQ")
            heard = oaconvolve(clip[None], responses, axes=1)
            heard += 0.01 * (rng.random(heard.shape, np.float32) - 0.5)
            early.write(heard[0])
            late.write(heard[1, max(round(_LATE_S * SAMPLE_RATE) - position, 0) :])
    return paths


def _processor_s() -> float:
    """With that of the worker processes which have ended."""
    return sum(os.times()[:4])


def speed(names: Sequence[str], pair: tuple[Path, Path]) -> Iterator[Figure]:
    """Processor time from the paths to the offset, without imports."""
    times_s = []
    for name in names:
        # The first pair of a run pays for compiling, so a short one goes before.
        warm_up = tuple(path.with_name(f"short-{path.name}") for path in pair)
        for short, path in zip(warm_up, pair, strict=True):
            soundfile.write(short, soundfile.read(path, 10 * SAMPLE_RATE)[0], SAMPLE_RATE)
        times_s.append(ask_rival(name, [(warm_up[0], warm_up[1]), pair])[1][1])
        yield Figure(f"{name}: an hour's pair", times_s[-1], "s")
    start_s = _processor_s()
    placement = line_up(open_files(pair))[0][1]
    used_s = _processor_s() - start_s
    yield Figure("micscout: an hour's pair", used_s, "s", at_most=round(min(times_s), 1) if times_s else None)
    error_s = max(abs(piece.offset_s + _LATE_S) for piece in placement.pieces)
    yield Figure("  its offset is off by", 1000 * error_s, "ms", at_most=3)


def command(short: tuple[Path, Path], long: tuple[Path, Path]) -> Iterator[Figure]:
    third, hour = (
        measured([*MICSCOUT, "align", *map(str, pair), "--out", str(pair[0].parent / "out")]) for pair in (short, long)
    )
    yield Figure("align, an hour's pair: ranking and writing as well", hour.wall_s, "s")
    yield Figure("  peak memory", hour.peak_mb, "MB", at_most=400)
    yield Figure("  memory against a third of the length", hour.peak_mb / third.peak_mb, "x", at_most=1.15)


def lining_up() -> Iterator[Figure]:
    data, names = os.environ.get("MICSCOUT_TEST_DATA"), installed_rivals()
    sounds = Sounds.find(Path(data) if data else None)
    with tempfile.TemporaryDirectory() as temporary:

        def folder() -> Path:
            return Path(tempfile.mkdtemp(dir=temporary))

        sets = [our_answers(write_set(folder(), sounds, SEED, index)) for index in range(SETS)]
        yield from suite(sets)
        yield from still([our_answers(write_set(folder(), sounds, SEED, i, still=True)) for i in range(STILL_SETS)])
        yield Figure("other programs that are installed, in their modes", len(names), "")
        for name in names:
            yield from against(name, sets)
        hour = write_long_pair(folder(), sounds, 3600)
        yield from speed([name for name in names if name in _QUICK], hour)
        yield from command(write_long_pair(folder(), sounds, _SHORT_S), hour)
