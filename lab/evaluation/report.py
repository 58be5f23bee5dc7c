"""An evaluation as files: `results.json`, `report.md` and its figures."""

import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ...common.audio_io.files import replacing
from ...common.text import printable
from .figures import Row, accuracy_against_rate, label, pcc_over_time
from .trial import Condition

# Table 2 of Günther, Brendel and Kellermann (2023): synthetic data, and its recordings.
_PAPER_HITS = {
    "pairwise-cdr": (0.4269, 0.1717),
    "model-kf": (0.5465, 0.1551),
    "hybrid": (0.5698, 0.1277),
    "ml": (0.5793, 0.1940),
}
_COLUMNS = {
    "median PCC": ("median_pcc", ".3f"),
    "lower quartile": ("lower_quartile_pcc", ".3f"),
    "reversed": ("reversed", ".1%"),
    "hit": ("hit", ".2f"),
    "kept": ("kept", ".3f"),
    "recovery (s)": ("recovery_s", ".2f"),
    "ESTOI chosen": ("estoi_chosen", ".3f"),
    "ESTOI of the mix": ("estoi_mix", ".3f"),
    "word errors of the pick": ("word_errors", ".1%"),
    "switches a minute": ("switches_per_minute", ".1f"),
    "bit/s": ("bits_per_second", ".0f"),
}
_TALKER_COLUMNS = {
    "median PCC": ("median_pcc", ".3f"),
    "follows": ("follows", ".3f"),
    "right at the end": ("right_at_end", ".2f"),
    "turns right": ("turns_right", ".3f"),
    "kept in turns": ("turns_kept", ".3f"),
    "overlaps with both named": ("both_named", ".2f"),
    "their frames": ("both_named_frames", ".2f"),
    "a second named wrongly": ("second_named", ".1%"),
}
_MIX_COLUMNS = {
    "ESTOI alone": ("estoi_alone", ".3f"),
    "overlapped": ("estoi_overlapped", ".3f"),
    "spread of turns (dB)": ("spread_db", ".1f"),
    "worst spread": ("worst_spread_db", ".1f"),
    "of turns spoken within 8 dB": ("worst_even_spread_db", ".1f"),
    "over the best microphone": ("over_best", "+.3f"),
    "in the worst trial": ("least_over_best", "+.3f"),
    "word errors": ("word_errors", ".1%"),
    "DNSMOS": ("dnsmos", ".2f"),
}
_PEOPLE_COLUMNS = {
    "ESTOI alone": ("estoi_alone", ".3f"),
    "overlapped": ("estoi_overlapped", ".3f"),
    "diarisation error": ("diarisation_error", ".1%"),
    "of that missed": ("missed", ".1%"),
    "false": ("false", ".1%"),
    "right number of people": ("count_right", ".0%"),
    "too many": ("count_too_high", ".0%"),
    "cpWER": ("cp_word_errors", ".1%"),
}


def _text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", printable(text))


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _section(title: str, rows: list[Row], figure: str) -> list[str]:
    full = max(rows, key=lambda row: row["trials"])

    def name(row: Row) -> str:
        return _text(row["estimator"]) + (f" ({row['trials']} trials only)" if row["skipped"] else "")

    parts = [f"## {_text(title)}"]
    parts.append(
        markdown_table(
            ["estimator", *_COLUMNS], ([name(r), *(number(r[k], f) for k, f in _COLUMNS.values())] for r in rows)
        )
    )
    best, fixed, random = (number(full[f"estoi_{key}"], ".3f") for key in ("best", "best_fixed", "random"))
    parts.append(
        f"{full['trials']} trials. ESTOI is {best} for the microphone that is truly best at each moment, "
        f"{fixed} for the best fixed one chosen with hindsight, and {random} for a random one."
    )
    parts.append("Following each talker:")
    lines = [(name(row), row) for row in rows]
    lines += [(f"{name(row)}: {variant}", scores) for row in rows for variant, scores in row["variants"].items()]
    talk = ([title, *(number(scores.get(k), f) for k, f in _TALKER_COLUMNS.values())] for title, scores in lines)
    parts.append(markdown_table(["estimator", *_TALKER_COLUMNS], talk))
    if kinds := list(full["faults"]):
        parts.append(
            "How often the broken microphone ranks first, and in brackets how often its status names the fault:"
        )
        cells = (
            [name(row)]
            + [f"{f['broken_first']:.1%} ({f['named']:.0%})" if (f := row["faults"].get(k)) else "-" for k in kinds]
            + [f"{row['false_alarms']:.2%}"]
            for row in rows
        )
        parts.append(markdown_table(["estimator", *kinds, "false alarms"], cells))
    return [*parts, f"![PCC over time]({figure})"]


def _mixes(rows: list[Row]) -> list[str]:
    if not rows:
        return []
    drift = f", and lines up recorders whose rates are up to {rows[0]['drift_ppm']:g} ppm off" * bool(
        rows[0]["drift_ppm"]
    )
    cells = ([row["mix"], *(number(row[key], form) for key, form in _MIX_COLUMNS.values())] for row in rows)
    return [
        f"Mixes, turn by turn. The spread is that from a trial's quietest turn to its loudest. `mix` ranks with "
        f"{_text(rows[0]['estimator'])}{drift}.",
        markdown_table(["mix", *_MIX_COLUMNS], cells),
    ]


def _people(rows: list[Row]) -> list[str]:
    cells = [[row["track"], *(number(row.get(key), form) for key, form in _PEOPLE_COLUMNS.values())] for row in rows]
    about = "Each person's turns in the track that is theirs. For `mix`, its turns' microphones stand for the people."
    return [about, markdown_table(["track", *_PEOPLE_COLUMNS], cells)] if rows else []


def _hit_rates(rows: list[Row]) -> list[str]:
    stand_in = "obstructed" if any(row["suite"] == "obstructed" for row in rows) else "measured"
    ours = {(r["estimator"], r["suite"]): r["hit_snr"] for r in rows if not r["delay_ms"] and r["timing"] == "exact"}
    names = dict.fromkeys(name for name, suite in ours if suite in ("paper", stand_in))
    if not names:
        return []
    cells = []
    for name in names:
        simulated, recorded = _PAPER_HITS.get(Path(name).stem.removesuffix("-joint"), (None, None))
        values = (ours.get((name, "paper")), simulated, ours.get((name, stand_in)), recorded)
        cells.append([_text(name), *(number(value, ".3f") for value in values)])
    return [
        "## Hit rates beside the paper's",
        "The share of frames whose top microphone has the highest oracle SNR. The paper's figures are from its "
        "Table 2. Its recordings are not public; the measured responses that stand in for them are a different task.",
        markdown_table(
            ["estimator", "paper suite", "the paper, simulated", f"{stand_in} suite", "the paper, recorded"], cells
        ),
    ]


def write_report(results: dict[str, Any], out: Path) -> None:
    with replacing(out / "results.json") as file:
        file.write(json.dumps(results).encode())
    scored = [row for row in results["results"] if row["trials"]]
    groups: dict[tuple[str, Condition], list[Row]] = {}
    for row in scored:
        groups.setdefault((row["suite"], Condition(row["timing"], row["delay_ms"])), []).append(row)
    parts = [
        "# Evaluation",
        "micscout {micscout}, seed {seed}, {speech} speech, on {hardware}.".format_map(results),
    ]
    if results["protocol"] == "paper":
        parts.append("Under the paper's protocol, only the trials that its training leaves out are scored.")
    if results["recogniser"]:
        parts.append(
            "Word errors count from the recogniser's own transcript of the dry speech, so they are model-labelled."
        )
    if unscored := {f"{_text(r['estimator'])} on {_text(r['suite'])}" for r in results["results"] if not r["trials"]}:
        parts.append(f"Not scored, being trained for another number of microphones: {', '.join(sorted(unscored))}.")
    if groups:
        first = next(iter(groups))[1]
        accuracy_against_rate(
            {f"{label(s)}, {c}": rows for (s, c), rows in groups.items() if c == first}, out / "rate.png"
        )
        parts += ["## Accuracy against bit rate", "![Accuracy against bit rate](rate.png)", *_hit_rates(scored)]
    for (suite, condition), rows in groups.items():
        figure = re.sub(r"\W+", "-", f"{Path(suite).stem} {condition.timing} {condition.delay_ms:g}") + ".png"
        pcc_over_time(rows, results["walks_s"][suite], f"{label(suite)}, {condition}", out / figure)
        parts += _section(f"{suite}, {condition}", rows, figure)
        for key, section in (("mixes", _mixes), ("people", _people)):
            parts += section(
                [r for r in results[key] if (r["suite"], r["timing"], r["delay_ms"]) == (suite, *condition)]
            )
    with replacing(out / "report.md") as file:
        file.write(("\n\n".join(parts) + "\n").encode())
