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

from ...common.audio_io.audiofile import find_audio, load_audio
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...offline.alignment.lineup import Piece, line_up
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import Sounds, write_conversation, write_set
from ..metrics.alignment_scores import Answer, Answered, our_answers, score
from . import rivals
from .harness import MICSCOUT, Figure, measured

SETS, STILL_SETS, CONVERSATIONS, SEED = 200, 50, 50, 7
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


def _doubted(what: str, answers: Sequence[Answer], at_most: float) -> Figure:
    """A doubt about the first file counts for each of the others, since their offsets are given against it."""
    share = _share([not (answer.sure and answer.first_sure) for answer in answers])
    return Figure(f"{what}: doubted, of {len(answers)} files", share, "%", at_most=at_most)


def suite(sets: Sequence[Answered]) -> Iterator[Figure]:
    scored = [(score(first, take, answer), answer) for cases in sets for first, take, answer in cases]
    right = _share([own.right for own, _ in scored])
    yield Figure(f"{len(sets)} hard sets: of {len(scored)} files, placed within 50 ms", right, "%", at_least=96)
    placed = 100 * sum(own.placed for own, _ in scored) / sum(own.spoken for own, _ in scored)
    yield Figure("  of their speech", placed, "%")
    yield Figure("  further off, with the status ok", _share([a.sure and not own.right for own, a in scored]), "%", 1)
    silent = _share([a.sure and a.first_sure and not own.right for own, a in scored])
    yield Figure("    and with no doubt about the first file either", silent, "%", at_most=1)
    yield _doubted("  rightly placed", [answer for own, answer in scored if own.spoken and own.right], at_most=8)


def plain(what: str, sets: Sequence[Answered]) -> Iterator[Figure]:
    cases = [case for cases in sets for case in cases]
    yield _doubted(what, [answer for _, _, answer in cases], at_most=2)
    yield Figure("  placed within 50 ms", _share([score(*case).right for case in cases]), "%")
    errors_ppm = [abs(answer.drift_ppm - take.drift_ppm + first.drift_ppm) for first, take, answer in cases]
    yield Figure("  the worst drift is off by", max(errors_ppm), "ppm")


def real(data: Path) -> Figure:
    folders = sorted({path.parent for path in find_audio(data / "recordings")})
    placements = [line_up(open_files([folder]))[0] for folder in folders]
    answers = [
        Answer(own.pieces, 0, own.related and own.sure, first.sure) for first, *rest in placements for own in rest
    ]
    return _doubted("real recordings", answers, at_most=2)


def against(name: str, sets: Sequence[Answered]) -> Iterator[Figure]:
    """On the files that do share sound, since a rival does not say when there is none."""
    cases = [case for cases in sets[: _RIVAL_SETS if name in _QUICK else _SLOW_RIVAL_SETS] for case in cases]
    cases = [case for case in cases if not case[1].is_stray]
    answers = ask_rival(name, [(first.path, take.path) for first, take, _ in cases])
    theirs = np.array([score(*case[:2], answer).right for case, (answer, _) in zip(cases, answers, strict=True)])
    ours = np.array([score(*case).right for case in cases])
    stepless = np.array([not first.steps + take.steps for first, take, _ in cases])
    for what, chosen in (("pairs", np.ones_like(stepless)), ("without steps", stepless)):
        yield Figure(f"{name}: right, of {chosen.sum()} {what}", int(theirs[chosen].sum()), "pairs")
        beaten = int(theirs[chosen].sum()) + (chosen is not stepless)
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
    yield Figure("micscout: an hour's pair", used_s, "s", at_most=round(min(times_s) / 5, 1) if times_s else None)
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
        still = [our_answers(write_set(folder(), sounds, SEED, i, still=True)) for i in range(STILL_SETS)]
        yield from plain("a still talker", still)
        talks = [our_answers(write_conversation(folder(), sounds, SEED, i)) for i in range(CONVERSATIONS)]
        yield from plain("podcast and table", talks)
        if data:
            yield real(Path(data))
        yield Figure("other programs that are installed, in their modes", len(names), "")
        for name in names:
            yield from against(name, sets)
        hour = write_long_pair(folder(), sounds, 3600)
        yield from speed([name for name in names if name in _QUICK], hour)
        yield from command(write_long_pair(folder(), sounds, _SHORT_S), hour)
