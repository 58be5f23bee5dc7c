"""A process of the emulator. It starts up, says so, reads its part as one line of JSON, and plays it.

It ends when its standard input closes, so it cannot outlive the emulator, however that ends.
"""

import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ...common.errors import MicscoutError
from ...common.process_setup import log_to_stderr, one_blas_thread
from ...common.stopping import stop_on_signals

Part = dict[str, Any]


def _node() -> Callable[[Part, threading.Event], None]:
    from ...common.audio_io.audiofile import AudioFile
    from ...common.grid import HOP_S
    from ...common.net.endpoints import Endpoint
    from ...common.net.keys import ClientKeys
    from ...common.nn.models import load_model
    from ...common.protocol import wire
    from ...node.clock.capture import Capture
    from ...node.clock.cutter import Timeline
    from ...node.process import run_node
    from ...node.session import Identity
    from .board import BoardClock, Crystal, EmulatedMicrophone

    def play(part: Part, stop: threading.Event) -> None:
        board = part["board"]
        clock = BoardClock(part["origin"], board["clock_ppm"], board["clock_offset_s"], board["wall_jumps_s"])
        crystal = Crystal(board["drift_ppm"], board["wander_ppm"], board["wander_period_s"])
        with AudioFile(Path(part["sound"])) as file:
            sound = file.read(file.samples)[:, 0]
        microphone = EmulatedMicrophone(sound, crystal, clock, overruns_s=board["overruns_s"])

        class ObservedCapture(Capture):
            """Writes down when each frame's audio was truly heard. It can also be made naive, as a control."""

            def timeline(self) -> Timeline:
                if part["clock_correction"]:
                    return super().timeline()
                # It takes its own clock's word for the time, and its nominal rate for the real one.
                return Timeline(
                    self.sync.samples.to_position(self.sync.grid.to_local(0) - board["clock_offset_s"]), 1.0
                )

            def messages(self, now: float) -> Iterator[wire.Frames | wire.AudioHops]:
                for message in super().messages(now):
                    if isinstance(message, wire.Frames):
                        offset_s, scale = self.timeline()
                        print(
                            message.frame,
                            microphone.true_time(offset_s + scale * message.frame * HOP_S),
                            file=notes,
                        )
                    yield message

        model = load_model(Path(part["model"])) if part["model"] else None
        keys = ClientKeys.load(Path(part["keys"]), "node", part["name"]) if part["keys"] else None
        identity = Identity(part["name"], shares_audio=board["share_audio"], model=model)
        with open(part["notes"], "a", buffering=1) as notes:
            run_node(microphone, Endpoint.parse(part["ap"]), [identity], stop, [keys], clock, ObservedCapture())

    return play


def _access_point() -> Callable[[Part, threading.Event], None]:
    from ...access_point.process import Settings, run_access_point
    from ...access_point.ranking.estimators.registry import find_recipe
    from ...common.net.endpoints import Endpoint

    def play(part: Part, stop: threading.Event) -> None:
        paths = {key: Path(part[key]) if part[key] else None for key in ("model", "keys", "stage")}
        settings = Settings(
            find_recipe(part["estimator"], paths["model"]),
            Endpoint.parse(part["listen"]),
            Endpoint.parse(part["publish"]),
            part["timing"],
            part["select"],
            part["batch_ms"],
            keys=paths["keys"],
            http=Endpoint.parse(part["http"]) if part["http"] else None,
            stage=paths["stage"],
        )
        run_access_point(settings, stop)

    return play


def _end_with_parent() -> None:
    while os.read(0, 1):
        pass
    os._exit(0)


def main() -> None:
    one_blas_thread()
    log_to_stderr()
    play = {"node": _node, "ap": _access_point}[sys.argv[1]]()
    print("ready", flush=True)
    if not (line := sys.stdin.readline()):
        return
    stop = stop_on_signals()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        play(json.loads(line), stop)
    except MicscoutError as error:
        logging.error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main()
