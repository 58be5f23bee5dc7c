"""One run of the emulator."""

import socket
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...access_point.client.listener import Listener
from ...access_point.client.messages import combining_topic
from ...access_point.client.subscriber import Subscriber
from ...access_point.ranking.estimators.base import Timing
from ...access_point.ranking.estimators.registry import find_recipe
from ...access_point.ranking.ranker import Ranker
from ...common import defaults
from ...common.clock import monotonic
from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint, bind_error
from ...common.net.keys import make_keys
from ..corpus import Corpus
from ..export import write_wav
from ..scene import LinkQuality, Scene
from ..simulate import delayed, simulate
from .ear import Ear
from .links import Relays
from .processes import Actor
from .report import Observer
from .stage import write_stage

ANY_PORT = Endpoint("127.0.0.1", 0)
LEAD_S = 1.5
"""Time for the nodes to join before the sound begins."""


@dataclass(frozen=True)
class Options:
    duration_s: float | None = None
    """None: the scene's. A longer run repeats the sound; faults happen once."""
    estimator: str = defaults.ESTIMATOR
    model: Path | None = None
    timing: Timing = "loose"
    select: int = 1
    combine: int = 1
    """Over 1, a listener combines so many. At least that many are then selected, and every node shares its audio."""
    secure: bool = False
    share_audio: bool = False
    """On every node, not only those that the scene names."""
    listen: Endpoint = ANY_PORT
    publish: Endpoint = ANY_PORT
    http: Endpoint | None = None
    clock_correction: bool = True
    batch_ms: float = defaults.BATCH_MS


def _claim(stack: ExitStack, wanted: Endpoint, flag: str) -> Endpoint:
    """Hold a port until the stack closes: it proves the port free, or finds one that is."""
    if not wanted.is_loopback():
        raise MicscoutError(f"the emulator stays on loopback, and {wanted.host} is not")
    place = wanted.resolved()
    try:
        family = socket.AF_INET6 if place.is_ipv6 else socket.AF_INET
        holder = stack.enter_context(socket.create_server((place.host, place.port), family=family))
    except OSError as error:
        raise bind_error(wanted, error.errno, error.strerror, flag) from None
    return Endpoint(place.host, holder.getsockname()[1])


class Emulation:
    """Inside `with`, the processes are up; `run` plays the scene."""

    def __init__(self, scene: Scene, corpus: Corpus, options: Options) -> None:
        self.scene, self._corpus, self._options = scene, corpus, options
        self._recipe = find_recipe(options.estimator, options.model)
        if problem := Ranker(self._recipe, options.timing).count_problem(len(scene.names)):
            raise MicscoutError(problem)
        self.actors: list[Actor] = []
        """The access point, then the nodes."""
        self._origin = monotonic() + 1e6

    def true_s(self) -> float:
        return monotonic() - self._origin

    def __enter__(self) -> "Emulation":
        with ExitStack() as stack:
            with ExitStack() as claims:
                self.listen = _claim(claims, self._options.listen, "--listen")
                self.publish = _claim(claims, self._options.publish, "--publish")
                self.http = self._options.http and _claim(claims, self._options.http, "--http")
                self._prepare(stack)
            self._stack = stack.pop_all()
        return self

    def _prepare(self, stack: ExitStack) -> None:
        scene, options = self.scene, self._options
        self.material = material = self._corpus.material(scene)
        select = max(options.select, options.combine)
        self._folder = folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="micscout-")))
        self.keys = folder / "keys" if options.secure else None
        if self.keys is not None:
            make_keys(self.keys, scene.names)
        relays = stack.enter_context(closing(Relays(self.listen, self.true_s, scene.seed)))
        stack.callback(self._stop_all)

        common = {"model": options.model and str(options.model), "keys": self.keys and str(self.keys)}
        hub = Actor("the access point", "ap", scene.access_point, folder / "ap.log")
        hub.part = common | {
            "listen": str(self.listen),
            "publish": str(self.publish),
            "http": self.http and str(self.http),
        }
        hub.part |= {"estimator": options.estimator, "timing": options.timing, "select": select}
        hub.part |= {"batch_ms": options.batch_ms, "stage": str(folder / "stage.json")}
        self.actors.append(hub)
        for i, microphone in enumerate(scene.microphone):
            node = Actor(f"the node '{microphone.name}'", "node", microphone.node, folder / f"{i}.log")
            route = self.listen if microphone.link == LinkQuality() else relays.add(microphone.link)
            node.part = common | {
                "name": microphone.name,
                "ap": str(route),
                "board": microphone.node.model_dump(),
            }
            node.part |= {"sound": str(folder / f"{i}.wav"), "notes": str(folder / f"{i}.txt")}
            node.part["board"]["share_audio"] |= options.share_audio or options.combine > 1
            node.part["clock_correction"] = options.clock_correction
            self.actors.append(node)
        for actor in self.actors:
            if actor.is_on(0):
                actor.spawn()

        self.simulation = simulate(scene, material)
        audio = delayed(self.simulation.audio, np.array([microphone.delay_ms for microphone in scene.microphone]))
        for i, signal in enumerate(audio.T):
            write_wav(folder / f"{i}.wav", signal)
        for actor in self.actors:
            actor.wait_until_loaded()

    def run(
        self,
        stop: threading.Event | None = None,
        watcher: Callable[[str, dict[str, Any]], None] | None = None,
    ) -> dict[str, Any]:
        """Play to the end, or until `stop` is set, and return the report. `watcher` sees every message."""
        self._origin = monotonic() + LEAD_S
        start_time = time.time() - self.true_s()
        write_stage(self._folder / "stage.json", self.scene, self.simulation.coherence, start_time)
        self.observer = Observer(self.scene, self.simulation.coherence, start_time)
        for actor in self.actors:
            actor.part["origin"] = self._origin
        end_s, next_check_s = self._options.duration_s or self.scene.duration_s, -np.inf
        combine = self._options.combine
        self.ear = Ear(Listener(combine), self.scene.duration_s, start_time) if combine > 1 else None
        topics = ("utility", "stats", *(("audio", combining_topic(combine)) if self.ear else ()))
        with Subscriber(str(self.publish), topics=topics, keys=self.keys) as subscriber:
            while (now_s := self.true_s()) < end_s and not (stop and stop.is_set()):
                if now_s >= next_check_s:
                    next_check_s = now_s + 0.02
                    for actor in self.actors:
                        actor.follow_schedule(now_s)
                if message := subscriber.receive_map(0.02):
                    self.observer.take(*message, self.true_s())
                    if self.ear is not None:
                        self.ear.take(*message)
                    if watcher is not None and message[0] != "audio":
                        watcher(*message)
        notes = [self._folder / f"{i}.txt" for i in range(len(self.scene.names))]
        about = {"estimator": self._recipe.name, "timing": self._options.timing}
        about["speech"] = "synthetic" if self._corpus.speech is None else "recorded"
        return about | self.observer.report(min(self.true_s(), end_s), notes)

    def _stop_all(self) -> None:
        for actor in self.actors:
            actor.ask_to_stop()
        for actor in self.actors:
            actor.stop()

    def __exit__(self, *error: object) -> None:
        self._stack.close()
