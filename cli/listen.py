import logging
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import click

from ..common import defaults
from . import options

log = logging.getLogger(__name__)
_HINT_AFTER_S = 5.0


@click.command()
@click.argument("endpoint", default=defaults.PUBLISH)
@click.option(
    "--out",
    required=True,
    type=options.PATH,
    metavar="FILE",
    help="A new .wav, .flac or .raw file. With -, WAV goes to standard output.",
)
@click.option(
    "--duration", type=options.Number(0, min_open=True), metavar="S", help="Stop after this many seconds of audio."
)
@options.keys
def command(endpoint: str, out: Path, duration: float | None, keys: Path | None) -> None:
    """Record live audio that follows the best microphone.

    ENDPOINT is the access point's --publish address, which is tcp://127.0.0.1:5556 by default. The audio is 16 kHz,
    16-bit mono, and only nodes that were started with --share-audio send any. People who talk at once each get their
    own microphone, if the access point selects enough with --select.
    """
    from ..access_point import Audio, Subscriber, Utility
    from ..access_point.client.listener import Listener
    from ..common.audio_io.audio_out import audio_writer, check_audio_suffix
    from ..common.audio_io.files import check_new, creating
    from ..common.errors import MicscoutError
    from ..common.grid import SAMPLE_RATE
    from ..common.stopping import stop_on_signals

    piped = str(out) == "-"
    check_audio_suffix(out)
    if piped and sys.stdout.isatty():
        raise MicscoutError("--out - writes audio: pipe it into another program")
    if not piped:
        check_new(out)
    stop, listener = stop_on_signals(), Listener()
    left = sys.maxsize if duration is None else round(min(duration * SAMPLE_RATE, 2**62))
    with (
        Subscriber(endpoint, topics=("utility", "audio"), keys=keys) as subscriber,
        nullcontext(sys.stdout.buffer) if piped else creating(out) as file,
        audio_writer(file, out) as write,
    ):
        hint_at: float | None = time.monotonic() + _HINT_AFTER_S
        while not stop.is_set() and left > 0:
            message = subscriber.receive(0.2)
            if isinstance(message, Audio):
                hint_at = time.monotonic() + _HINT_AFTER_S
            elif hint_at is not None and time.monotonic() > hint_at:
                log.warning(
                    "no audio comes from %s: is it running, and has its selected node --share-audio?",
                    endpoint,
                )
                hint_at = None
            if isinstance(message, Audio | Utility):
                samples = listener.take(message)[:left]
                write(samples)
                left -= len(samples)
        write(listener.flush()[:left])
