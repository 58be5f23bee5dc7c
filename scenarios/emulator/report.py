"""Sets what a subscriber saw of an emulated network against the truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.grid import BLOCK_S, HOP_S, RAW_BITS_PER_SECOND, Seconds, block_end_s
from ..scene import Microphone, Process, Scene
from ..scores import SETTLING_FRAMES, causal, score_frames, summarise
from .board import Crystal

_SETTLED_S = 3.0
_COUNTERS = ("frames", "frames_lost", "frames_late", "overruns", "bytes", "audio_bytes")


def _quantile(values: Any, share: float, scale: float = 1.0) -> float | None:
    return round(float(np.quantile(values, share)) * scale, 2) if len(values) else None


def _downtimes(process: Process) -> list[tuple[Seconds, Seconds]]:
    return [(-np.inf, process.start_s)] * bool(process.start_s) + list(process.off_s)


def _faults_of(microphone: Microphone) -> list[tuple[str, Seconds, Seconds]]:
    node, link = microphone.node, microphone.link
    kinds = {"off": _downtimes(node), "blackout": link.blackouts_s, "overrun": node.overruns_s}
    return [(kind, start_s, end_s) for kind, intervals in kinds.items() for start_s, end_s in intervals]


class Observer:
    """Times are true: seconds since the scene began."""

    def __init__(self, scene: Scene, coherence: np.ndarray, start_time: float) -> None:
        self._scene, self._coherence, self._start_time = scene, coherence, start_time
        self._column = {name: i for i, name in enumerate(scene.names)}
        self._times: list[tuple[Seconds, Seconds, Seconds]] = []
        """For each estimate: its arrival, the end of its audio, and time 0 of its grid."""
        self._utility: list[np.ndarray] = []
        self._stats: list[tuple[Seconds, dict[str, Any]]] = []

    def take(self, topic: str, values: dict[str, Any], now_s: Seconds) -> None:
        if topic == "stats":
            self._stats.append((now_s, values["nodes"]))
        elif topic == "utility":
            row = np.full(len(self._column), np.nan, np.float32)
            for name, utility in zip(values["nodes"], values["utility"], strict=True):
                if name in self._column:  # anyone may add a node of their own to a demo
                    row[self._column[name]] = utility
            end_s = values["time"] - self._start_time
            self._times.append((now_s, end_s, end_s - block_end_s(values["frame"])))
            self._utility.append(row)

    def truth(self, end_s: np.ndarray) -> np.ndarray:
        """The coherence of the blocks that end at these times."""
        frames = np.round((end_s - BLOCK_S) % self._scene.duration_s / HOP_S).astype(int)
        return self._coherence[np.minimum(frames, len(self._coherence) - 1)]

    def report(self, duration_s: Seconds, notes: Sequence[Path]) -> dict[str, Any]:
        self._arrived_s, ends_s, self._origins_s = np.array(self._times).reshape(-1, 3).T
        utility = np.array(self._utility).reshape(-1, len(self._column))
        self._ranked = ~np.isnan(utility)
        count, accuracy = int((duration_s - BLOCK_S) / HOP_S), None
        if count > SETTLING_FRAMES:
            stamps = np.maximum.accumulate((ends_s - BLOCK_S) / HOP_S)
            time_s = block_end_s(np.arange(SETTLING_FRAMES, count))
            estimates = self._with_missing_last(causal(stamps, utility, count)[SETTLING_FRAMES:], time_s)
            scores = score_frames(estimates, self.truth(time_s))
            accuracy = {key: round(value, 4) for key, value in summarise(scores).items()}
        nodes = {m.name: self._node(m, path) for m, path in zip(self._scene.microphone, notes, strict=True)}
        rates = [node["bits_per_second"] for node in nodes.values() if node["bits_per_second"]]
        mean_rate = round(float(np.mean(rates)), 1) if rates else None

        hub_down = _downtimes(self._scene.access_point)
        gaps_s = [
            after - before
            for before, after in zip(self._arrived_s, self._arrived_s[1:], strict=False)
            if not any(start < after and before < end for start, end in hub_down)
        ]
        latency_s = (self._arrived_s - ends_s)[ends_s > _SETTLED_S]
        return {
            "duration_s": round(max(duration_s, 0), 2),
            "estimates": len(utility),
            "accuracy": accuracy,
            "latency_ms": {
                "median": _quantile(latency_s, 0.5, 1000),
                "p95": _quantile(latency_s, 0.95, 1000),
            },
            "longest_gap_s": _quantile(gaps_s, 1),
            "bits_per_second": mean_rate,
            "raw_bits_per_second": RAW_BITS_PER_SECOND,
            "nodes": nodes,
            "faults": [fault for fault in self._faults() if fault["end_s"] < duration_s],
        }

    def _with_missing_last(self, utility: np.ndarray, time_s: np.ndarray) -> np.ndarray:
        """Losing nodes must not flatter the score: a missing one ties for last, unless the scene has it down."""
        excused = np.zeros(utility.shape, bool)
        for column, microphone in enumerate(self._scene.microphone):
            for _, start_s, end_s in _faults_of(microphone):
                excused[:, column] |= (time_s > start_s) & (time_s < end_s + _SETTLED_S)
        return np.where(np.isnan(utility) & ~excused, np.fmin.reduce(utility, axis=1, keepdims=True), utility)

    def _node(self, microphone: Microphone, notes: Path) -> dict[str, Any]:
        seen = [(at_s, nodes[microphone.name]) for at_s, nodes in self._stats if microphone.name in nodes]
        alive = [stats for at_s, stats in seen if stats["status"] != "lost" and at_s > _SETTLED_S]
        last_s, last = seen[-1] if seen else (0.0, {})
        board = microphone.node
        errors_ms = np.abs(self._alignment_errors_s(notes) * 1000 - microphone.delay_ms)
        totals = {}
        for key in _COUNTERS:  # a restarted access point counts from 0 again
            counts = np.array([0, *(stats[key] for _, stats in seen)])
            totals[key] = int(np.where(np.diff(counts) < 0, counts[1:], np.diff(counts)).sum())
        return {
            "status": last.get("status", "lost"),
            "true_drift_ppm": round(
                Crystal(board.drift_ppm, board.wander_ppm, board.wander_period_s).ppm_at(last_s), 2
            ),
            "drift_ppm": last.get("drift_ppm"),
            "true_lag_ms": microphone.delay_ms,
            "lag_ms": last.get("lag_ms"),
            "alignment_error_ms": {"median": _quantile(errors_ms, 0.5), "p99": _quantile(errors_ms, 0.99)},
            **{
                key: _quantile([stats[key] for stats in alive], 0.5)
                for key in ("rtt_ms", "bits_per_second", "ip_bits_per_second")
            },
            **totals,
        }

    def _alignment_errors_s(self, notes: Path) -> np.ndarray:
        """How much later than its place on the grid each noted block was really sampled."""
        lines = notes.read_text().splitlines()[:-1] if notes.exists() else []
        if not lines or not len(self._arrived_s):
            return np.zeros(0)
        frames, true_s = np.array([line.split() for line in lines], float).T
        grid = np.minimum(np.searchsorted(self._arrived_s, true_s + BLOCK_S), len(self._arrived_s) - 1)
        known = np.abs(self._arrived_s[grid] - true_s) < 0.5
        return (true_s - self._origins_s[grid] - frames * HOP_S)[known]

    def _faults(self) -> list[dict[str, Any]]:
        faults = []
        for start_s, end_s in _downtimes(self._scene.access_point):
            faults.append(self._fault("access point", "off", start_s, end_s, self._ranked.any(axis=1)))
        for column, microphone in enumerate(self._scene.microphone):
            faults += [
                self._fault(microphone.name, *fault, self._ranked[:, column]) for fault in _faults_of(microphone)
            ]
        return sorted(faults, key=lambda fault: fault["end_s"])

    def _fault(self, who: str, kind: str, start_s: Seconds, end_s: Seconds, ranked: np.ndarray) -> dict[str, Any]:
        """A node keeps its last utility for a second, so it may drop out only after a short fault is over."""
        missing_s = self._arrived_s[~ranked & (self._arrived_s > start_s) & (self._arrived_s < end_s + 1.5)]
        back_s = self._arrived_s[ranked & (self._arrived_s > missing_s.max(initial=end_s))]
        marked_s = [
            at_s - start_s
            for at_s, nodes in self._stats
            if start_s < at_s < end_s + 2 and nodes.get(who, {}).get("status") in ("lost", "no-audio")
        ]
        return {
            "who": who,
            "kind": kind if start_s >= 0 else "late start",
            "start_s": max(start_s, 0),
            "end_s": end_s,
            "marked_after_s": _quantile(marked_s[:1] if start_s >= 0 else [], 0),
            "back_after_s": _quantile(back_s[:1] - end_s, 0),
        }
