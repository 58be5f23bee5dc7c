"""One run of `separate`: check what is asked, find the people, and write each one's track and words."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soxr

from ...common import defaults
from ...common.audio_io import tags
from ...common.audio_io.audio_out import wav_writer
from ...common.audio_io.files import make_folder
from ...common.audio_io.mix_formats import format_of
from ...common.audio_io.subtypes import SAMPLE_BYTES, widest
from ...common.audio_io.writable import Need, check_room, scratch_file, scratch_need
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE, Seconds
from ...mixing.people import Person, by_label
from ...mixing.separator import Separator
from ..parallel import THREADS, threaded_map
from ..ranking.job import Job, RankedMicrophone
from ..reading.recording import Recording
from ..reading.segments import Segment
from .cast import Cast
from .denoising import check_denoiser, denoised
from .mastering import Master
from .mix_job import check_wanted_rate, left_out
from .mixdown import Mixdown
from .recogniser import Recogniser, load_whisper
from .segments import check_segments_path, write_segments
from .tracks import wav_paths
from .transcripts import Utterance, check_transcript_path, utterances, write_transcript

_LOUDNESS_LUFS = -23
"""EBU R 128's. It leaves the limiter at rest, and room to add the tracks up."""
_BLOCK_SAMPLES = 1 << 18


@dataclass(frozen=True)
class SeparatedPerson:
    """One person's track.

    Attributes:
        label: "person-1" for the first to talk, and so on, or the label that the segments gave.
        path: The file that holds the track.
        microphone: The name of the microphone that hears them best.
        talk_s: The length of all their turns, in seconds.
    """

    label: str
    path: Path
    microphone: str
    talk_s: Seconds


@dataclass(frozen=True)
class SeparateResult:
    """What `separate` wrote.

    Attributes:
        microphones: Every microphone with its mean utility, its status and its place in time. The best comes first.
        people: Each person with their track, in the order in which they first talk.
        sample_rate: The rate of all the tracks, in Hz.
        start_s: Where the tracks start, in seconds of the first file's time. It is negative if another recording
            started sooner.
        duration_s: The length of every track, in seconds.
        turns: Who spoke when, in seconds from the start of the tracks. Each label is a person's.
        transcript: Who said what, in the order of time. It is empty unless a transcript was asked for.
        warnings: The warnings that the command would print.
    """

    microphones: list[RankedMicrophone]
    people: list[SeparatedPerson]
    sample_rate: int
    start_s: float
    duration_s: float
    turns: list[Segment]
    transcript: list[Utterance]
    warnings: list[str]


@dataclass(frozen=True)
class SeparateOptions:
    out: Path
    people: int | None = None
    segments: Sequence[Segment] | None = None
    turns: Path | None = None
    rate: int | None = None
    denoise: bool = False
    transcript: Path | None = None
    asr: str | os.PathLike[str] | None = None

    def checked(self, recordings: Sequence[Recording]) -> Recogniser | None:
        """Refuses at once what would fail after a long run, and loads the recogniser if one is needed."""
        most, labels = defaults.MOST_PEOPLE, {label or "person" for *_, label in self.segments or ()}
        if self.people is not None and not (isinstance(self.people, Integral) and 1 <= self.people <= most):
            raise MicscoutError(f"people must be a whole number from 1 to {most}, not {self.people!r}")
        if self.segments is not None and self.people is not None:
            raise MicscoutError("the segments say who the people are, so leave out --people")
        if self.segments is not None and not 1 <= len(labels) <= most:
            raise MicscoutError(f"the segments must name from 1 to {most} people, not {len(labels)}")
        if self.asr is not None and self.transcript is None:
            raise MicscoutError("--asr names the recogniser for --transcript, which is not given")
        check_wanted_rate(self.rate, self.out / "person-1.wav")
        wav_paths(
            self.out, sorted(labels) or [f"person-{i + 1}" for i in range(self.people or most)], recordings, "mix"
        )
        if self.turns and self.transcript and os.path.realpath(self.turns) == os.path.realpath(self.transcript):
            raise MicscoutError(f"{self.turns} is named for two outputs")
        if self.denoise:
            check_denoiser()
        for path, check in ((self.turns, check_segments_path), (self.transcript, check_transcript_path)):
            if path is not None:
                check(path, self.out)
        return Recogniser(load_whisper(self.asr or defaults.RECOGNISER, THREADS)) if self.transcript else None


class _Spool:
    """A track that waits on disk."""

    def __init__(self, file: BinaryIO, rate: int) -> None:
        self._file, self._rate = file, rate

    def write(self, samples: np.ndarray) -> None:
        self._file.write(np.ascontiguousarray(samples, np.float32).data)

    def blocks(self) -> Iterator[np.ndarray]:
        self._file.seek(0)
        while data := self._file.read(4 * _BLOCK_SAMPLES):
            yield np.frombuffer(data, np.float32)

    def at_16_khz(self, start_s: Seconds, end_s: Seconds) -> np.ndarray:
        self._file.seek(4 * round(start_s * self._rate))
        samples = np.frombuffer(self._file.read(4 * max(round((end_s - start_s) * self._rate), 0)), np.float32)
        return soxr.resample(samples, self._rate, SAMPLE_RATE)


def _people_warnings(people: Sequence[Person], options: SeparateOptions, microphones: int) -> Iterator[str]:
    if options.segments is not None:
        if outside := sorted({label or "person" for *_, label in options.segments} - {p.label for p in people}):
            yield f"there is no track for {', '.join(outside)}, whose segments lie outside the recordings"
        if microphones == 1 < len(people):
            yield "one microphone cannot tell people apart, so where segments overlap, both tracks have both voices"
    elif len(people) == 1 != options.people:
        why = "one microphone cannot tell people apart" if microphones == 1 else "all talk comes from one place"
        yield f"{why}, so there is one track"
    elif options.people not in (None, len(people)):
        yield f"there are {len(people)} tracks, not {options.people}: the talk comes from {len(people)} places"


def write_people(
    job: Job,
    first: Recording,
    options: SeparateOptions,
    recogniser: Recogniser | None,
    progress: Callable[[str, float, float], None],
) -> SeparateResult:
    """The segments are in the time of `first`."""
    rate = int(options.rate or round(max(recording.rate for recording in job.related)))
    subtype = widest(recording.subtype for recording in job.related)
    mixdown = Mixdown(job.related, job.of_related(), rate, None)
    (microphones, warnings), length, duration_s = job.summary(), mixdown.length, mixdown.length / rate
    with ExitStack() as stack:
        each = stack.enter_context(threaded_map())
        if options.segments is None:
            voices = Cast(mixdown).found(
                options.people, each, lambda done_s: progress("finding people", done_s, duration_s)
            )
        else:
            times_s = first.time_map.inverse(np.array([own[:2] for own in options.segments])) - mixdown.origin_s
            voices = Cast(mixdown).given(
                [Segment(t[0], t[1], own.label) for t, own in zip(times_s, options.segments, strict=True)]
            )
        people = by_label(voices)
        warnings += [*left_out(job, "the separation"), *_people_warnings(people, options, len(mixdown.names))]
        paths = wav_paths(options.out, [person.label for person in people], job.recordings, "mix")
        folder = [make_folder(path.parent) for path in paths.values()][-1]
        check_room(
            Need(folder, length * SAMPLE_BYTES[subtype] * len(people), "the tracks"),
            scratch_need(4 * length * (len(people) + 1), "the tracks' temporary files"),
        )
        spools, done = [_Spool(stack.enter_context(scratch_file()), rate) for _ in people], 0
        separator = Separator(voices, mixdown.plan, mixdown.spans, mixdown.trims, mixdown.stft, each)
        for tracks in mixdown.rendered(separator, "combining", each):
            for spool, person in zip(spools, people, strict=True):
                spool.write(tracks[[voice.label == person.label for voice in voices]].sum(axis=0))
            progress("separating", done := done + tracks.shape[1], length)
        with ExitStack() as writers:  # no track takes its place before all are complete
            for number, (spool, path) in enumerate(zip(spools, paths.values(), strict=True)):
                write = writers.enter_context(wav_writer(path, rate, subtype, "mix"))
                with Master(rate) as master:
                    master.take(denoised(spool.blocks(), rate, length) if options.denoise else spool.blocks(), each)
                    master.settle(_LOUDNESS_LUFS, format_of(path).ceiling_db)
                    for block in master.blocks():
                        write(block)
                progress("writing", number + 1, len(people))
        turns_s = [[(a, min(b, duration_s)) for a, b in person.turns_s() if a < duration_s] for person in people]
        talk_s = [round(sum(end_s - start_s for start_s, end_s in own), 3) for own in turns_s]
        turns = sorted(
            Segment(round(start_s, 3), round(end_s, 3), person.label)
            for person, own in zip(people, turns_s, strict=True)
            for start_s, end_s in own
        )
        if options.turns is not None:
            write_segments(options.turns, turns, options.out.absolute())
        said, done_s = list[Utterance](), 0.0
        for i in sorted(range(len(people)), key=lambda i: -talk_s[i]) if recogniser else ():
            assert recogniser is not None
            progress("transcribing", done_s, sum(talk_s))
            said += utterances(recogniser(turns_s[i], spools[i].at_16_khz), turns_s[i], people[i].label)
            done_s += talk_s[i]
    if options.transcript is not None:
        write_transcript(options.transcript, sorted(said), options.out.absolute().stem)
    earlier = sorted(set(options.out.glob("person-*.wav")) - set(paths.values()))
    warnings += [f"{path} is left from an earlier run" for path in earlier if tags.role_of(path) == "mix"]
    found = [
        SeparatedPerson(person.label, paths[person.label], mixdown.names[person.microphone], own_s)
        for person, own_s in zip(people, talk_s, strict=True)
    ]
    start_s = round(mixdown.origin_s + job.start_s, 5) + 0.0
    return SeparateResult(microphones, found, rate, start_s, duration_s, turns, sorted(said), warnings)
