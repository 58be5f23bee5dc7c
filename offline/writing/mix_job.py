"""One run of `mix`: check what is asked, line up and rank, mix, master and write."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ...common import defaults
from ...common.audio_io.audiofile import VIDEO_SUFFIXES, AudioFile, check_rate, holds_sound
from ...common.audio_io.files import check_output, output_needs
from ...common.audio_io.mix_formats import VIDEO_FORMATS, format_of, mix_writer
from ...common.audio_io.subtypes import widest
from ...common.audio_io.writable import check_room, scratch_need
from ...common.errors import MicscoutError
from ..parallel import threaded_map
from ..ranking.job import Job, RankedMicrophone
from ..reading.recording import Recording
from ..reading.segments import Segment
from .denoising import check_denoiser, denoised
from .film import Cut, Film
from .mastering import Master
from .mixdown import Mixdown
from .segments import check_segments_path, write_segments

_WORTH_A_WARNING_LU = 0.5
_HIGHEST_PEAK_DB = -1.0
_MARGIN_DB = 0.25
"""About as much as two loudness meters differ by."""
_TRIES = 3
"""The most times that a lossy file is encoded."""


@dataclass(frozen=True)
class MixResult:
    """What `mix` wrote.

    Attributes:
        microphones: Every microphone with its mean utility, its status and its place in time. The best comes first.
        path: The file that holds the mix.
        sample_rate: The rate of the mix, in Hz.
        start_s: Where the mix starts, in seconds of the first file's time. It is negative if another recording
            started sooner.
        duration_s: The length of the mix, in seconds.
        loudness_lufs: The loudness that was reached, in LUFS, or None if the mix is silent.
        combine: The most microphones that were combined for one talker.
        turns: Who spoke when, in seconds from the start of the mix. Each label is the name of a microphone.
        warnings: The warnings that the command would print.
    """

    microphones: list[RankedMicrophone]
    path: Path
    sample_rate: int
    start_s: float
    duration_s: float
    loudness_lufs: float | None
    combine: int
    turns: list[Segment]
    warnings: list[str]


def check_wanted_rate(rate: int | None, out: Path) -> None:
    kind = format_of(out)
    if rate is not None:
        if not (isinstance(rate, Real) and math.isfinite(rate) and rate == int(rate)):
            raise MicscoutError(f"rate must be a whole number of Hz, not {rate!r}")
        check_rate(rate, out)
        if kind.rate_for(int(rate)) != rate:
            raise MicscoutError(f"cannot write {out} at {rate} Hz: its format has only {kind.rates_text}")


@dataclass(frozen=True)
class MixOptions:
    """What `mix` is asked for. It refuses at once what would fail after a long run."""

    out: Path
    combine: int | None = None
    turns: Path | None = None
    rate: int | None = None
    loudness: float = defaults.LOUDNESS_LUFS
    video: Path | None = None
    denoise: bool = False

    def __post_init__(self) -> None:
        combine, (quietest, loudest) = self.combine, defaults.LOUDNESS_RANGE_LUFS
        if combine is not None and not (isinstance(combine, Integral) and 1 <= combine <= defaults.MOST_COMBINED):
            raise MicscoutError(f"combine must be a whole number from 1 to {defaults.MOST_COMBINED}, not {combine!r}")
        if not (isinstance(self.loudness, Real) and quietest <= self.loudness <= loudest):
            raise MicscoutError(f"loudness must be from {quietest} to {loudest} LUFS, not {self.loudness!r}")
        if self.out.suffix.lower() in VIDEO_FORMATS and self.video is None:
            raise MicscoutError(f"{self.out} would be a video: say with --video which recording has its picture")
        check_wanted_rate(self.rate, self.out)
        if self.turns is not None:
            check_segments_path(self.turns)
        if self.denoise:
            check_denoiser()

    def with_video(self, paths: list[Path]) -> list[Path]:
        """The video is a recording too, whether or not it was named as one."""
        if self.video is None or not self.video.is_file():
            return paths
        if not holds_sound(self.video):
            raise MicscoutError(f"{self.video} has no sound that can be read, so the others cannot be lined up with it")
        is_named = any(self.video.resolve().is_relative_to(path.resolve()) for path in paths)
        return paths if is_named and self.video.suffix.lower() in VIDEO_SUFFIXES else [*paths, self.video]

    def check_against(self, recordings: Sequence[Recording]) -> Film | None:
        """Also finds the `video` among the recordings."""
        sources = [recording.source for recording in recordings if recording.array is None]
        if self.out.exists() and any(map(self.out.samefile, sources)):
            raise MicscoutError(f"{self.out} is one of the recordings to mix, and will not be overwritten")
        check_output(self.out, role="mix")
        return None if self.video is None else Film(self.video, recordings, self.out)

    def check_room(self, duration_s: float, rate: int, subtype: str, film: Film | None) -> None:
        size = duration_s * format_of(self.out).bytes_per_second(rate, subtype) + (film.copied_bytes if film else 0)
        check_room(*output_needs(self.out, size), scratch_need(4 * duration_s * rate, "the mix's temporary file"))


def _counted(
    progress: Callable[[str, float, float], None], total: int, label: str, blocks: Iterator[np.ndarray]
) -> Iterator[np.ndarray]:
    done = 0
    for block in blocks:
        yield block
        progress(label, done := done + len(block), total)


def _write_file(
    master: Master,
    out: Path,
    loudness: float,
    rate: int,
    subtype: str,
    counted: Callable[[str, Iterator[np.ndarray]], Iterator[np.ndarray]],
) -> tuple[float | None, float]:
    """Writes the file, and gives its loudness and the bound on its peaks.

    A codec changes both, so a lossy file is read back, and is written again if it is off.
    """
    kind, wanted = format_of(out), loudness
    ceiling_db = peak_db = kind.ceiling_db
    for _ in range(_TRIES):
        lufs = master.settle(wanted, ceiling_db)
        with mix_writer(out, rate, subtype) as write:
            for block in counted("writing", master.blocks()):
                write(block)
        if not kind.encoder or lufs is None or not out.is_file():
            break
        with AudioFile(out) as file, Master(file.rate) as decoded:
            decoded.take(file.chunks(1 << 18))
            meant, lufs, peak_db = lufs, decoded.lufs(), 20 * math.log10(decoded.peak + 1e-20)
        if lufs is None or (
            peak_db < _HIGHEST_PEAK_DB - _MARGIN_DB and abs(loudness - wanted + meant - lufs) < _MARGIN_DB
        ):
            break
        wanted = loudness + meant - lufs
        ceiling_db -= max(peak_db - _HIGHEST_PEAK_DB + 2 * _MARGIN_DB, 0)
    return lufs, peak_db


def left_out(job: Job, what: str) -> list[str]:
    """Warnings about the recordings that have no place in a mix."""
    if job.shares_no_sound:
        return [f"no recording shares sound with another, so {what} is only a guess that they started together"]
    return [
        f"{source} is left out of {what}; if it belongs in, place it with --offset, or use --align none"
        for source in dict.fromkeys(r.source for r in job.recordings if not any(r is own for own in job.related))
    ]


def write_mix(
    job: Job, options: MixOptions, film: Film | None, progress: Callable[[str, float, float], None]
) -> MixResult:
    kind = format_of(options.out)
    if film and not any(recording.whole is film.recording.whole for recording in job.related):
        raise MicscoutError(f"{film.recording.source} shares no sound with the rest; place it with --offset")
    rate = int(options.rate or kind.rate_for(round(max(recording.rate for recording in job.related))))
    subtype = widest(recording.subtype for recording in job.related)
    spanned = [film.recording] if film else job.related
    options.check_room(max(r.end_s for r in spanned) - min(r.start_s for r in spanned), rate, subtype, film)
    mixdown = Mixdown(job.related, job.of_related(), rate, options.combine)
    microphones, warnings = job.summary()
    warnings += left_out(job, "the mix")
    cut = film.cut(mixdown) if film else Cut.whole(mixdown)
    with Master(rate) as master, threaded_map() as each, ExitStack() as stack:
        counted = partial(_counted, progress, cut.length)
        mixdown.tell_people_apart(each, lambda done_s: progress("finding people", done_s, mixdown.length / rate))
        blocks = counted("mixing", cut.blocks(each))
        master.take(denoised(blocks, rate, cut.length) if options.denoise else blocks, each)
        # The codec's effect on the loudness is found on the sound alone, so that the picture is copied only once.
        sound = Path(stack.enter_context(TemporaryDirectory()), "sound.m4a") if film and film.is_copied else options.out
        lufs, peak_db = _write_file(master, sound, options.loudness, rate, subtype, counted)
        if film and film.is_copied:
            film.write(counted("copying the picture", master.blocks()), rate)
    if peak_db > _HIGHEST_PEAK_DB:
        warnings.append(f"the codec lifts a peak of {options.out} to {peak_db:.1f} dBFS; WAV and FLAC do not")
    if lufs is None:
        warnings.append("the mix is silent")
    elif options.loudness - lufs > _WORTH_A_WARNING_LU:
        warnings.append(f"the mix is at {lufs:.1f} LUFS: its peaks leave no room for {options.loudness:g}")
    duration_s = cut.length / rate
    spans_s = ((mixdown.names[i], cut.time_s(np.array(span)).clip(0, duration_s)) for i, *span in mixdown.plan.turns())
    turns = [Segment(round(float(a), 3), round(float(b), 3), name) for name, (a, b) in spans_s if b - a > 0.001]
    if options.turns is not None:
        write_segments(options.turns, turns, options.out)
    start_s = round(mixdown.origin_s + float(cut.time_s.inverse(np.zeros(()))) + job.start_s, 5) + 0.0
    reached = None if lufs is None else round(lufs, 1)
    return MixResult(microphones, options.out, rate, start_s, duration_s, reached, mixdown.combine, turns, warnings)
