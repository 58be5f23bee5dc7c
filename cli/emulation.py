"""What `demo` and `emulate` share: a run with a live table, and its summary."""

import json
import logging
import os
import sys
import threading
import webbrowser
from typing import Any

import numpy as np

from ..common.stopping import stop_on_signals
from ..scenarios.corpus import Corpus
from ..scenarios.emulator.run import Emulation, Options
from ..scenarios.scene import Scene
from . import terminal
from .live_table import live_table

log = logging.getLogger(__name__)


def play(scene: Scene, corpus: Corpus, options: Options, as_json: bool, browser: bool = False) -> None:
    """Ctrl-C ends the run early, and it is summed up all the same."""
    stop = stop_on_signals()
    log.info("simulating the room, and starting %d nodes and an access point", len(scene.names))
    with Emulation(scene, corpus, options) as emulation:
        log.info("results are published on %s", emulation.publish)
        url = emulation.http and f"http://{emulation.http.address}/"
        if url:
            log.info("the dashboard is at %s", url)
        with live_table("Waiting for the nodes", stderr=True) as table:

            def watch(topic: str, values: dict[str, Any]) -> None:
                nonlocal browser
                if browser and url:
                    browser = False
                    _open(url)
                table.take(topic, values)
                truth = emulation.observer.truth(np.array([max(emulation.true_s(), 0.1)]))[0]
                table.note = f"[{max(emulation.true_s(), 0):.0f} s; truly best: {scene.names[int(truth.argmax())]}]"
                table.draw()

            report = emulation.run(stop, watch)
    if emulation.ear is not None:
        report["live"] = _live_scores(emulation, emulation.ear.sound, report)
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        _summarise(report)


def _live_scores(emulation: Emulation, sound: np.ndarray, report: dict[str, Any]) -> dict[str, Any]:
    from ..lab.metrics.live_scores import LiveScorer

    truth, nodes = emulation.simulation, report["nodes"].values()
    scorer = LiveScorer(emulation.material.speech, truth.talking, min(report["duration_s"], emulation.scene.duration_s))
    sent = sum(node["bytes"] + node["audio_bytes"] for node in nodes)
    return {
        "estoi": scorer(sound),
        "best_microphone_estoi": scorer.of_the_best(truth.audio),
        "bits_per_second": round(8 * sent / max(report["duration_s"], 1)),
        "all_audio_bits_per_second": len(nodes) * report["raw_bits_per_second"],
    }


def _open(url: str) -> None:
    """Only where there is a screen: a text browser would take the terminal over."""
    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _summarise(report: dict[str, Any]) -> None:
    rows = terminal.table(
        "node", "status", "true ppm", "est. ppm", "align ms", "rtt ms", "lost", "late", "bit/s", left=2
    )
    for name, node in report["nodes"].items():
        figures = (
            (node["true_drift_ppm"], "+.0f"),
            (node["drift_ppm"], "+z.0f"),
            (node["alignment_error_ms"]["median"], ".2f"),
            (node["rtt_ms"], ".1f"),
            (node["frames_lost"], "d"),
            (node["frames_late"], "d"),
            (node["bits_per_second"], ".0f"),
        )
        rows.add_row(terminal.plain(name), node["status"], *(_figure(*figure) for figure in figures))
    terminal.show(rows)
    print()
    for fault in report["faults"]:
        marked = "" if fault["marked_after_s"] is None else f"marked after {fault['marked_after_s']:.1f} s, "
        back = "not back" if fault["back_after_s"] is None else f"ranked {fault['back_after_s']:.1f} s after its end"
        print(f"Fault:     {fault['who']}, {fault['kind']} {fault['start_s']:g}-{fault['end_s']:g} s: {marked}{back}")
    print("Run:       {duration_s:.0f} s of {speech} speech, {estimator}, {timing} timing".format_map(report))
    if scores := report["accuracy"]:
        print(f"Accuracy:  median correlation with the true coherence {scores['median_pcc']:.3f}")
        print("Top pick:  truly best {hit:.0%} of the time, with {kept:.0%} of the best coherence".format_map(scores))
    if (latency_ms := report["latency_ms"]["p95"]) is not None:
        print(f"Latency:   {latency_ms:.0f} ms at the 95th percentile; longest gap {report['longest_gap_s']:.2f} s")
    if rate := report["bits_per_second"]:
        raw = report["raw_bits_per_second"]
        print(f"Bandwidth: {rate:.0f} bit/s a node, 1/{raw / rate:.0f} of raw audio ({raw} bit/s)")
    if live := report.get("live"):
        combined, best = (_figure(live[key], ".2f") for key in ("estoi", "best_microphone_estoi"))
        print(f"Combined:  ESTOI {combined} live, against {best} for the best single microphone")
        sent, whole = (live[key] / 1000 for key in ("bits_per_second", "all_audio_bits_per_second"))
        print(f"Traffic:   {sent:.0f} kbit/s in all, against {whole:.0f} for every microphone's audio")
