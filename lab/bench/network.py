"""Traffic, latency, clocks and endurance of a whole network."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

import numpy as np
import psutil

from ...common.grid import HOP_S, RAW_BITS_PER_SECOND
from ...common.protocol.streams import STREAMS
from ...scenarios.corpus import Corpus
from ...scenarios.emulator.board import Crystal
from ...scenarios.emulator.run import Emulation, Options
from ...scenarios.emulator.virtual import run_clocks
from ...scenarios.scene import LinkQuality, Scene
from ...scenarios.scene_file import load_scene
from . import opus
from .capture import PacketCapture, can_capture
from .harness import MICSCOUT, Figure, open_files, processor_s, quiet_scene, running

_SETTLED_S = 40.0
"""Probes thin out after about 5 s on an idle loopback, and later on a busy machine."""
_RUN_S = 72.0
"""Long enough for four rounds of the rarest message."""
SOAK_S = 1800.0


def _steady_run(options: Options) -> dict[str, float]:
    """Ten nodes straight on loopback. Rates are a node's, over the time after start-up."""
    stats: list[dict[str, Any]] = []
    latencies_s: list[float] = []
    with Emulation(quiet_scene(), Corpus(), options) as emulation, ExitStack() as stack:
        capture = stack.enter_context(closing(PacketCapture(emulation.listen.port))) if can_capture() else None

        def watch(topic: str, values: dict[str, Any]) -> None:
            if emulation.true_s() > _SETTLED_S and topic == "stats":
                stats.append(values)
            elif emulation.true_s() > _SETTLED_S:
                # Every block counts, also those that wait for the end of their frame.
                latencies_s.extend(time.time() - values["time"] + HOP_S * np.arange(STREAMS["scout"].stride))

        emulation.run(watcher=watch)
        first, last, count = stats[0], stats[-1], len(stats[-1]["nodes"])
        found = {"latency_ms": 1000 * float(np.quantile(latencies_s, 0.95))}
        for key in ("bytes", "audio_bytes"):
            sent = sum(last["nodes"][name][key] - node[key] for name, node in first["nodes"].items())
            found[key] = 8 * sent / (last["time"] - first["time"]) / count
        found["ip"] = float(np.mean([node["ip_bits_per_second"] for s in stats for node in s["nodes"].values()]))
        if capture is not None:
            found["captured"], found["packets"] = (rate / count for rate in capture.rates(first["time"], last["time"]))
    return found


def traffic() -> Iterator[Figure]:
    plain = _steady_run(Options(_RUN_S))
    yield Figure("traffic of a node, ZeroMQ messages both ways", plain["bytes"], "bit/s", at_most=2000)
    for label, run in (("at IP level", plain), ("at IP level with CURVE", _steady_run(Options(_RUN_S, secure=True)))):
        yield Figure(f"  {label}, as `stats` estimates it", run["ip"], "bit/s")
        if "captured" in run:
            yield Figure(f"  {label}, captured", run["captured"], "bit/s", at_most=9000 if run is plain else None)
            yield Figure("    packets", run["packets"], "a second")
    yield Figure("end of a block to its utility, 95th percentile", plain["latency_ms"], "ms", at_most=200)
    if can_capture():
        slower = _steady_run(Options(_RUN_S, batch_ms=256))
        yield Figure("with --batch-ms 256: at IP level, captured", slower["captured"], "bit/s")
        yield Figure("  packets", slower["packets"], "a second")
        yield Figure("  end of a block to its utility, 95th percentile", slower["latency_ms"], "ms")
    shared = _steady_run(Options(_RUN_S, share_audio=True))
    share = 100 * (shared["bytes"] + shared["audio_bytes"]) / RAW_BITS_PER_SECOND
    yield Figure("ten nodes and the audio of one, against all audio", share, "%", at_most=15)
    if can_capture():
        yield from opus.cost()


def clocks() -> Iterator[Figure]:
    """24 hours at +200 ppm with 3 ppm of hourly wander, on a board whose own clock is off as well."""
    for label, link, limit_ms in (
        ("20 ms of jitter", LinkQuality(delay_ms=3, jitter_ms=20), 2),
        ("a quiet link", LinkQuality(delay_ms=0.3), 0.5),
    ):
        errors = run_clocks(86_400, Crystal(200, 3, 3600), Crystal(-40, 1, 5000), link)
        drift_ppm = np.abs(errors.drift_ppm[errors.time_s > 600])
        yield Figure(
            f"block boundaries with {label}, 99th percentile",
            float(np.quantile(np.abs(errors.boundary_ms), 0.99)),
            "ms",
            at_most=limit_ms,
        )
        yield Figure(
            "  drift error after ten minutes, 99th percentile", float(np.quantile(drift_ppm, 0.99)), "ppm", at_most=2
        )
        yield Figure("  drift error after ten minutes, worst", float(drift_ppm.max()), "ppm")
    yield Figure(
        "clock state at 24 hours against 1 hour",
        float(errors.state_bytes[-1] / errors.state_bytes[0]),
        "x",
        at_most=1.1,
    )


def _with_faults_repeated(scene: Scene, duration_s: float) -> Scene:
    """The nodes' faults come round again with the sound. The access point stays up, so that it can leak."""
    table = scene.model_dump(exclude={"access_point"})
    starts_s = np.arange(0, duration_s, scene.duration_s).tolist()
    for microphone in table["microphone"]:
        for part, key in (("node", "off_s"), ("node", "overruns_s"), ("link", "blackouts_s")):
            microphone[part][key] = [(a + at, b + at) for at in starts_s for a, b in microphone[part][key]]
    return Scene.model_validate(table)


def soak(duration_s: float = SOAK_S) -> Iterator[Figure]:
    """The `rough` scene over and over, with keys and shared audio."""
    scene = _with_faults_repeated(load_scene("rough"), duration_s)
    samples: dict[int, list[tuple[float, int]]] = {}
    with Emulation(scene, Corpus(), Options(duration_s, secure=True, share_audio=True)) as emulation:

        def watch(topic: str, values: dict[str, Any]) -> None:
            if topic == "stats" and emulation.true_s() > duration_s / 10:
                for process in (psutil.Process(actor.process.pid) for actor in emulation.actors if actor.process):
                    samples.setdefault(process.pid, []).append((process.memory_info().rss / 1e6, open_files(process)))

        report = emulation.run(watcher=watch)
    longest = max(map(len, samples.values()))
    lasting = [np.array_split(np.array(rows), 9) for rows in samples.values() if len(rows) == longest]
    memory_mb, files = np.max([np.median(parts[-1], axis=0) - np.median(parts[0], axis=0) for parts in lasting], axis=0)
    faults = report["faults"]
    yield Figure(
        f"{duration_s / 60:.0f} minutes, {len(faults)} faults: most growth in memory", float(memory_mb), "MB", at_most=2
    )
    yield Figure("  most growth in open files", float(files), "", at_most=0)
    yield from fault_figures(report)


def listening(duration_s: float = 600) -> Iterator[Figure]:
    """`listen --combine 4` beside the `rough` scene, whose faults repeat."""
    scene, memory_mb = _with_faults_repeated(load_scene("rough"), duration_s), []
    with (
        Emulation(scene, Corpus(), Options(duration_s, select=4, share_audio=True)) as emulation,
        running([*MICSCOUT, "listen", str(emulation.publish), "--combine", "4", "--out", os.devnull]) as listener,
    ):
        process = psutil.Process(listener.pid)
        emulation.run(watcher=lambda topic, _: memory_mb.extend([process.memory_info().rss / 1e6] * (topic == "stats")))
        share = processor_s(process) / duration_s
    _, early, *_, late = map(np.median, np.array_split(np.array(memory_mb), 5))
    yield Figure(f"listen --combine 4, for {duration_s / 60:.0f} minutes with faults", share, "of a core", at_most=0.33)
    yield Figure("  peak memory", max(memory_mb), "MB", at_most=200)
    yield Figure("  growth from the second fifth to the last", float(late - early), "MB", at_most=5)


def fault_figures(report: dict[str, Any]) -> Iterator[Figure]:
    """From the emulator's report. What never happened took for ever, and a run with nothing to time fails too."""

    def slowest(times_s: list[float | None]) -> float:
        return max((np.inf if time_s is None else time_s for time_s in times_s), default=np.inf)

    faults = report["faults"]
    vanished = [fault for fault in faults if fault["kind"] in ("off", "blackout") and fault["who"] != "access point"]
    yield Figure("  longest gap in the utilities", slowest([report["longest_gap_s"]]), "s", at_most=0.5)
    yield Figure("  slowest to mark a vanished node", slowest([f["marked_after_s"] for f in vanished]), "s", at_most=2)
    yield Figure("  slowest return after a fault", slowest([f["back_after_s"] for f in faults]), "s", at_most=3)
