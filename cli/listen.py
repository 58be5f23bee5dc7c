import logging
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..common import defaults
from . import options

if TYPE_CHECKING:
    from ..access_point import Stats

log = logging.getLogger(__name__)
_HINT_AFTER_S = 5.0
_ADVICE_AFTER = 3
"""Statistics, which come once a second. A node that joins is ranked a moment before it is selected."""


def _advice(combine: int, selected: list[str], stats: "Stats") -> str | None:
    """What to change, if the network cannot give so many microphones as are to be combined."""
    working = [name for name, node in stats.nodes.items() if node.status == "ok"]
    if 0 < len(selected) < min(combine, len(working)):
        return f"the access point selects only {len(selected)}: start it with --select {combine}"
    private = [name for name in selected if name in working and not stats.nodes[name].shares_audio]
    if private and len(selected) - len(private) < combine:
        return f"start these nodes with --share-audio to have them combined: {', '.join(map(repr, sorted(private)))}"
    return None


@click.command()
@click.argument("endpoint", default=defaults.PUBLISH)
@click.option(
    "--out",
    type=options.PATH,
    metavar="FILE",
    help="A new .wav, .flac or .raw file. With -, WAV goes to standard output.",
)
@options.combine_live
@click.option(
    "--tracks",
    type=options.PATH,
    metavar="DIR",
    help="Save each selected node's audio in this new folder, on one time line, for `mix` and `separate`.",
)
@click.option(
    "--duration", type=options.Number(0, min_open=True), metavar="S", help="Stop after this many seconds of audio."
)
@options.keys
def command(
    endpoint: str, out: Path | None, combine: int, tracks: Path | None, duration: float | None, keys: Path | None
) -> None:
    """Record live audio that follows the best microphone.

    ENDPOINT is the access point's --publish address, which is tcp://127.0.0.1:5556 by default. The audio is 16 kHz,
    16-bit mono, and only nodes that were started with --share-audio send any. People who talk at once each get their
    own microphone, if the access point selects enough with --select. Give --out, --tracks or both.
    """
    from ..access_point import Audio, Stats, Subscriber, Utility
    from ..access_point.client.listener import Listener
    from ..access_point.client.messages import combining_topic
    from ..access_point.client.track_files import TrackFiles
    from ..common.audio_io.audio_out import Write, audio_writer, check_audio_suffix
    from ..common.audio_io.files import check_new, creating
    from ..common.errors import MicscoutError
    from ..common.grid import SAMPLE_RATE
    from ..common.stopping import stop_on_signals

    if out is None and tracks is None:
        raise click.UsageError("Missing option '--out' or '--tracks'.")
    if piped := str(out) == "-":
        if sys.stdout.isatty():
            raise MicscoutError("--out - writes audio: pipe it into another program")
    elif out is not None:
        check_audio_suffix(out)
        check_new(out)
    files = None if tracks is None else TrackFiles(tracks)
    stop, listener = stop_on_signals(), Listener(combine, files.add if files else None)
    left = sys.maxsize if duration is None else round(min(duration * SAMPLE_RATE, 2**62))
    topics = ("utility", "audio", *(("stats", combining_topic(combine)) if combine > 1 else ()))
    with ExitStack() as stack:
        subscriber = stack.enter_context(Subscriber(endpoint, topics=topics, keys=keys))
        if files:
            stack.enter_context(files)
        write: Write | None = None
        if out is not None:
            write = stack.enter_context(
                audio_writer(sys.stdout.buffer if piped else stack.enter_context(creating(out)), out)
            )
        hint_at: float | None = time.monotonic() + _HINT_AFTER_S
        selected, advised = list[str](), Counter[str | None]()
        while not stop.is_set() and left > 0:
            message = subscriber.receive(0.2)
            if isinstance(message, Audio):
                hint_at = time.monotonic() + _HINT_AFTER_S
            elif hint_at is not None and time.monotonic() > hint_at:
                log.warning("no audio comes from %s: is it running, and has its selected node --share-audio?", endpoint)
                hint_at = None
            if isinstance(message, Stats):
                advised[advice := _advice(combine, selected, message)] += 1
                if advice and advised[advice] == _ADVICE_AFTER:
                    log.warning("%s", advice)
            elif message is not None:
                selected = message.selected if isinstance(message, Utility) else selected
                samples = listener.take(message)[:left]
                left -= len(samples)
                if write:
                    write(samples)
        if left > 0:
            rest = listener.flush()[:left]
            if write:
                write(rest)
