"""`rank()`, `align()`, `mix()` and `separate()`, for programs and for the commands of those names."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..access_point.ranking.estimators.base import Timing
from ..access_point.ranking.estimators.registry import find_recipe
from ..access_point.ranking.ranker import Ranking
from ..common import defaults
from ..common.errors import MicscoutError
from .ranking.job import Align, Job, RankedMicrophone
from .ranking.pipeline import joined
from .ranking.segment_ranking import RankedSegment, as_segments
from .reading.hints import Hints
from .reading.inputs import MAX_MICROPHONES, open_files
from .reading.recording import Recording
from .writing import outputs
from .writing.mix_job import MixOptions, MixResult, write_mix
from .writing.separate_job import SeparateOptions, SeparateResult, write_people
from .writing.tracks import open_sources, track_paths, write_tracks

PathLike: TypeAlias = str | os.PathLike[str]
Sources: TypeAlias = PathLike | Sequence[PathLike] | np.ndarray | Sequence[np.ndarray]
Progress: TypeAlias = Callable[[str, float, float], None]


@dataclass(frozen=True)
class RankResult:
    """What `rank` found.

    Attributes:
        microphones: Every microphone with its mean utility, its status and its place in time. The best comes first.
        names: The microphones' names in the order of the input, which is the order of the columns of `utility`.
        time_s: For each frame, the end of the newest audio that it used, in seconds of the first file's time.
        utility: Every estimate, shaped `(frames, microphones)`. It is NaN where a microphone has no estimate.
        active: For each frame, whether someone has talked in the last 0.6 s.
        warnings: The warnings that the command would print.
        talkers: For each frame, the name of the best microphone for each person who talks, with the best of them
            first. The list is empty in a pause.
        segments: A ranking for each of the segments that were given, in their order.
    """

    microphones: list[RankedMicrophone]
    names: list[str]
    time_s: np.ndarray
    utility: np.ndarray
    active: np.ndarray
    warnings: list[str]
    talkers: list[list[str]] = field(default_factory=list)
    segments: list[RankedSegment] = field(default_factory=list)

    @property
    def best(self) -> str:
        """The name of the microphone with the highest mean utility."""
        return self.microphones[0].name


@dataclass(frozen=True)
class AlignResult:
    """What `align` wrote.

    Attributes:
        microphones: Every microphone with its mean utility, its status and its place in time. The best comes first.
        paths: The file that holds each microphone's track, by the microphone's name.
        sample_rate: The rate of all the tracks, in Hz.
        start_s: Where the tracks start, in seconds of the first file's time. It is negative if another recording
            started sooner.
        duration_s: The length of every track, in seconds.
        warnings: The warnings that the command would print.
    """

    microphones: list[RankedMicrophone]
    paths: dict[str, Path]
    sample_rate: int
    start_s: float
    duration_s: float
    warnings: list[str]


def rank(
    sources: Sources,
    sample_rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    estimator: str = defaults.ESTIMATOR,
    model: PathLike | None = None,
    align: Align | None = None,
    timing: Timing | None = None,
    guide: PathLike | Iterable[PathLike] | None = None,
    offset: Mapping[str, float] | None = None,
    segments: PathLike | Iterable[Sequence[object]] | None = None,
    frames: PathLike | None = None,
    plot: PathLike | None = None,
    mix: PathLike | None = None,
    keep_estimates: bool = True,
    progress: Progress | None = None,
) -> RankResult:
    """Rank the microphones of files and folders, or of arrays.

    Args:
        sources: A file or a folder, a list of those, or audio. One array of `(samples, microphones)` is like a
            multichannel file. A list of arrays is like a list of files: they may differ in length, and are lined up.
            Floats have full scale at 1, and integers at that of their type.
        sample_rate: The rate of the arrays in Hz. Files bring their own.
        names: A different name for each microphone of the arrays; by default "0", "1" and so on.
        estimator: The name of a shipped estimator, or `FILE.py:Class` or `module:Class` for one of your own.
        model: A model file to use in place of the estimator's shipped one.
        align: "auto" finds each recording's offset, drift and steps from its sound, and "none" takes them all to
            start together. By default it is "auto", unless `timing` is "exact".
        timing: "exact" says that every microphone's delay is known within 1 ms, so that the estimator may use
            which one hears a sound first. "loose" says that it is not. By default it is "exact" for one recording and
            "loose" for several. Lining up removes the travel time, so "exact" does not go with `align="auto"`.
        guide: The name of a file or a channel that holds the sum of the others, or a list of those. It helps to line
            them up, comes last, and is heard only where they have nothing. Most guides are recognised without this.
        offset: The `offset_s` of some files or channels, by their names, where the sound cannot tell it.
        segments: Turns to rank the microphones for, in seconds of the first recording's time. Give a file of RTTM,
            Audacity labels or CSV, or a list of `(start_s, end_s, label)`. Turns with the same label are taken to be
            one person's. The label may be left out.
        frames: A CSV file to write, with each microphone's utility at every moment.
        plot: A picture of the utilities over time to write: `.png`, `.svg` or `.pdf`.
        mix: An audio file to write at 16 kHz, which follows the best microphone. The function `mix` sounds better.
        keep_estimates: Whether the result holds every estimate. If not, its `time_s`, `utility`, `active` and `talkers`
            have no rows, and memory does not grow with the length of the recordings.
        progress: Called now and then, perhaps from another thread, with the name of a stage, how much of it is done,
            and how much there is. The stages and their units may change. The total is 0 where it is not known.

    Returns:
        A `RankResult`, which has the microphones with the best first, every estimate, and any warnings.

    Raises:
        MicscoutError: If an argument or a file cannot be used, or an output cannot be written. The message
            names the cause.
    """
    turns = [] if segments is None else as_segments(segments)
    paths = frames, plot, mix = _path(frames), _path(plot), _path(mix)
    _keep_segments(segments, paths)
    recipe, recordings = find_recipe(estimator, _path(model)), _recordings(sources, sample_rate, names, open_files)
    outputs.check_paths([Path(r.source) for r in recordings if r.array is None], *paths)
    job, kept = Job(recordings, recipe, align, timing, progress or _unreported, turns, Hints.checked(guide, offset)), []
    with ExitStack() as stack:
        wanted = zip((outputs.frames_csv, outputs.utility_plot, outputs.mix_audio), paths, strict=True)
        sinks = [stack.enter_context(output(path, job)) for output, path in wanted if path is not None]
        for part in job:
            for sink in sinks:
                sink(part)
            if keep_estimates:
                kept.append(part)
    ranking = joined(kept or [Ranking(part.names, *(values[:0] for values in part[1:]))])
    microphones, warnings = job.summary()
    ranked, doubts = job.ranked_segments()
    times_s, talkers = job.times_s(ranking), ranking.talker_names()
    return RankResult(
        microphones, job.names, times_s, ranking.utility, ranking.active, warnings + doubts, talkers, ranked
    )


def align(
    sources: Sources,
    out: PathLike,
    sample_rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    estimator: str = defaults.ESTIMATOR,
    model: PathLike | None = None,
    align: Align | None = None,
    timing: Timing | None = None,
    guide: PathLike | Iterable[PathLike] | None = None,
    offset: Mapping[str, float] | None = None,
    keep_channels: bool = False,
    progress: Progress | None = None,
) -> AlignResult:
    """Write each microphone as a WAV on one time line, with drift and steps taken out, and rank them.

    The tracks reach from the earliest start to the latest end, at the highest rate and depth among the sources, and are
    silent where a microphone was not recording. One that needs only a shift keeps its samples bit for bit.

    Args:
        sources: A file or a folder, a list of those, or one array for each recorder, shaped `(samples,)` or
            `(samples, microphones)`. The first recording sets the time and the clock.
        out: The folder for `NAME.wav`, which is made if need be. Audio that micscout did not write is never replaced.
        sample_rate: The rate of the arrays in Hz. Files bring their own.
        names: A different name for each microphone of the arrays; by default "0", "1" and so on.
        estimator: What ranks the microphones, as for `rank`. It does not change the tracks.
        model: A model file to use in place of the estimator's shipped one.
        align: "auto" finds each recording's offset, drift and steps from its sound. "none" starts them all together,
            and only brings them to one length and rate. By default it is "auto", unless `timing` is "exact".
        timing: "exact" if the recordings are sample-synchronous already, or "loose", as for `rank`.
        guide: The files or channels that only help to line the others up, as for `rank`.
        offset: The offsets that are known, by name, as for `rank`.
        keep_channels: Whether to write one track for each file, with all its channels, and not one for each microphone.
        progress: Told how far the work is, as for `rank`.

    Returns:
        An `AlignResult`, which has the microphones with the best first, the paths of their tracks, and any warnings.

    Raises:
        MicscoutError: If an argument or a file cannot be used, or a track cannot be written.
    """
    recipe = find_recipe(estimator, _path(model))
    recordings = _recordings(sources, sample_rate, names, lambda paths: open_sources(paths, Path(out)))
    paths, progress = track_paths(Path(out), recordings, keep_channels), progress or _unreported
    job = Job(recordings, recipe, align, timing, progress, hints=Hints.checked(guide, offset))
    for _ in job:
        pass
    rate, origin_s, duration_s = write_tracks(job.recordings, paths, keep_channels, progress)
    microphones, warnings = job.summary()
    return AlignResult(microphones, paths, rate, round(origin_s + job.start_s, 5) + 0.0, duration_s, warnings)


def mix(
    sources: Sources,
    out: PathLike,
    sample_rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    combine: int | None = None,
    turns: PathLike | None = None,
    rate: int | None = None,
    loudness: float = defaults.LOUDNESS_LUFS,
    estimator: str = defaults.ESTIMATOR,
    model: PathLike | None = None,
    align: Align | None = None,
    timing: Timing | None = None,
    guide: PathLike | Iterable[PathLike] | None = None,
    offset: Mapping[str, float] | None = None,
    video: PathLike | None = None,
    denoise: bool = False,
    progress: Progress | None = None,
) -> MixResult:
    """Write one mono track that takes each talker from their best microphones, with the talkers evened out.

    It reaches from the earliest start to the latest end, at the highest rate and depth among the sources.

    Args:
        sources: A file or a folder, a list of those, or arrays, as for `rank`.
        out: The file to write: `.wav`, `.flac`, `.m4a`, `.mp3` or `.opus`, or with `video` also `.mp4`, `.mov` or
            `.mkv`. Audio that micscout did not write is never replaced.
        sample_rate: The rate of the arrays in Hz. Files bring their own.
        names: A different name for each microphone of the arrays; by default "0", "1" and so on.
        combine: How many of each talker's best microphones to dereverberate and beamform, from 1 to 8. With 1 the mix
            only switches. By default it is 4, or 1 where people have microphones at their mouths.
        turns: A file for who spoke when, by microphone: `.rttm`, `.txt` for Audacity's labels, or `.csv`.
        rate: The rate of the mix in Hz, if it is not to be the sources' highest.
        loudness: The loudness of the whole mix in LUFS, from -40 to -8. Peaks stay under -1 dBFS.
        estimator: What ranks the microphones, as for `rank`. Only `scout` tells people apart who talk at once.
        model: A model file to use in place of the estimator's shipped one.
        align: "auto" finds each recording's offset, drift and steps from its sound, and leaves out one that belongs
            nowhere. "none" starts them all together. By default it is "auto", unless `timing` is "exact".
        timing: "exact" if the recordings are sample-synchronous already, or "loose", as for `rank`.
        guide: The files or channels that only help to line the others up, as for `rank`.
        offset: The offsets that are known, by name, as for `rank`.
        video: A recording, by its path or name, with which the mix is to start, end and keep time. If `out` is an
            `.mp4`, `.mov` or `.mkv`, it gets a copy of that picture, with the mix as its sound.
        denoise: Whether to take out up to 15 dB of noise afterwards. It needs the extra `denoise`.
        progress: Told how far the work is, as for `rank`.

    Returns:
        A `MixResult`, which has the microphones with the best first, what was written, the turns, and any warnings.

    Raises:
        MicscoutError: If an argument or a file cannot be used, or the mix cannot be written.
    """
    options = MixOptions(Path(out), combine, _path(turns), rate, loudness, _path(video), denoise)
    recipe, hints = find_recipe(estimator, _path(model)), Hints.checked(guide, offset)
    recordings = _recordings(sources, sample_rate, names, lambda paths: open_files(options.with_video(paths)))
    film = options.check_against(recordings)
    progress = progress or _unreported
    return write_mix(Job(recordings, recipe, align, timing, progress, hints=hints), options, film, progress)


def separate(
    sources: Sources,
    out: PathLike,
    sample_rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    people: int | None = None,
    segments: PathLike | Iterable[Sequence[object]] | None = None,
    turns: PathLike | None = None,
    transcript: PathLike | None = None,
    asr: PathLike | None = None,
    denoise: bool = False,
    rate: int | None = None,
    estimator: str = defaults.ESTIMATOR,
    model: PathLike | None = None,
    align: Align | None = None,
    timing: Timing | None = None,
    guide: PathLike | Iterable[PathLike] | None = None,
    offset: Mapping[str, float] | None = None,
    progress: Progress | None = None,
) -> SeparateResult:
    """Write one levelled track for each person, with the others taken out. People are told apart by where they sit.

    The tracks reach from the earliest start to the latest end, at the highest rate and depth among the sources.

    Args:
        sources: A file or a folder, a list of those, or arrays, as for `rank`.
        out: The folder for `LABEL.wav`, which is made if need be. Audio that micscout did not write is never replaced.
        sample_rate: The rate of the arrays in Hz. Files bring their own.
        names: A different name for each microphone of the arrays; by default "0", "1" and so on.
        people: How many people talk, from 1 to 16. By default that is found from the sound.
        segments: A diariser's turns and labels to use in place of those that would be found, as for `rank`.
        turns: A file for who spoke when: `.rttm`, `.txt` for Audacity's labels, or `.csv`.
        transcript: A file for who said what: `.srt`, `.vtt`, `.txt`, or `.json` as SegLST. It needs the extra `asr`.
        asr: The Whisper model for the transcript, by its name or its folder. By default it is "small".
        denoise: Whether to take out up to 15 dB of noise afterwards. It needs the extra `denoise`.
        rate: The rate of the tracks in Hz, if it is not to be the sources' highest.
        estimator: What chooses each person's microphones, and says when somebody talks, as for `rank`.
        model: A model file to use in place of the estimator's shipped one.
        align: "auto" or "none", as for `mix`.
        timing: "exact" if the recordings are sample-synchronous already, or "loose", as for `rank`.
        guide: The files or channels that only help to line the others up, as for `rank`.
        offset: The offsets that are known, by name, as for `rank`.
        progress: Told how far the work is, as for `rank`.

    Returns:
        A `SeparateResult`, which has the people with their tracks, the turns, the transcript, and any warnings.

    Raises:
        MicscoutError: If an argument or a file cannot be used, or an output cannot be written.
    """
    given = None if segments is None else as_segments(segments)
    options = SeparateOptions(Path(out), people, given, _path(turns), rate, denoise, _path(transcript), asr)
    _keep_segments(segments, (options.turns, options.transcript))
    recipe, hints = find_recipe(estimator, _path(model)), Hints.checked(guide, offset)
    recordings, progress = _recordings(sources, sample_rate, names, open_files), progress or _unreported
    recogniser = options.checked(recordings)
    job = Job(recordings, recipe, align, timing, progress, hints=hints)
    return write_people(job, recordings[0], options, recogniser, progress)


def _keep_segments(segments: object, outputs: Iterable[Path | None]) -> None:
    if isinstance(segments, str | os.PathLike) and any(p and p.is_file() and p.samefile(segments) for p in outputs):
        raise MicscoutError(f"{segments} holds the segments, and will not be overwritten")


def _path(given: PathLike | None) -> Path | None:
    return None if given is None else Path(given)


def _unreported(stage: str, done: float, total: float) -> None:
    pass


def _recordings(
    sources: Sources, rate: float | None, names: Sequence[str] | None, read: Callable[[list[Path]], list[Recording]]
) -> list[Recording]:
    items = [sources] if isinstance(sources, str | os.PathLike | np.ndarray) else list(sources)
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    arrays = [item for item in items if isinstance(item, np.ndarray)]
    if len(paths) == len(items):
        if rate is not None or names is not None:
            raise MicscoutError("sample_rate and names are for arrays: files bring their own")
        return read(paths)
    if len(arrays) != len(items):
        raise MicscoutError("give either paths or NumPy arrays")
    return _from_arrays(arrays, rate, names)


def _from_arrays(arrays: list[np.ndarray], rate: float | None, names: Sequence[str] | None) -> list[Recording]:
    if rate is None:
        raise MicscoutError("arrays need a sample_rate")
    for array in arrays:
        if array.ndim not in (1, 2) or not array.size or (array.ndim == 2 and array.shape[1] > MAX_MICROPHONES):
            raise MicscoutError(f"audio must be (samples,) or (samples, microphones), not {array.shape}")
    arrays = [array.reshape(len(array), -1) for array in arrays]
    count = sum(array.shape[1] for array in arrays)
    labels = [str(i) for i in range(count)] if names is None else list(names)
    if len(labels) != count or len(set(labels)) != count:
        raise MicscoutError(f"names must be {count} different names, one a microphone")
    ends = np.cumsum([array.shape[1] for array in arrays])
    return [Recording.from_array(a, rate, labels[end - a.shape[1] : end]) for a, end in zip(arrays, ends, strict=True)]
