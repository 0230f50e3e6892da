"""Capability studies in words, the same in the terminal, on the pages and on paper."""

from collections.abc import Mapping, Sequence
from typing import Any

Section = Mapping[str, Any]

INDICES = ("cp", "cpk", "pp", "ppk")
_PERCENTILES = "0.135th, 50th and 99.865th percentiles"


def index_text(index: Mapping[str, float]) -> str:
    interval = f" ({index['lower']:.2f} to {index['upper']:.2f})" if "lower" in index else ""
    return f"{index['value']:.2f}{interval}"


def ppm_text(ppm: float) -> str:
    if ppm >= 99.5 or ppm == 0:
        return f"{ppm:,.0f}"
    return f"{ppm:.2g}" if ppm >= 0.01 else "under 0.01"


def limits_text(section: Section, unit: str = "") -> str:
    ends = [
        f"{name} {section[key]:.10g}" for key, name in (("lower", "LSL"), ("upper", "USL")) if key in section
    ]
    return f"{', '.join(ends)} {unit}".strip()


def distribution_text(section: Section) -> str:
    found = section["distribution"]
    parameters = ", ".join(
        f"{key} {value:.{_digits(key, section)}g}" for key, value in found["parameters"].items()
    )
    return f"{found['words']} ({parameters})"


def _digits(key: str, section: Section) -> int:
    """A level needs enough to show the spread around it."""
    level, spread = abs(section.get("mean", 0)), section.get("deviation")
    extra = len(str(int(level / spread))) - 1 if spread else 0
    return 4 + min(extra, 10) * (key in ("mean", "threshold", "xi", "location"))


def method_text(section: Section) -> str:
    if section["distribution"] is None:
        wanders = "pp" in section or "ppk" in section
        return (
            "The process wanders, so it has no Cp or expected ppm, and its Pp is of these samples only."
            * wanders
        )
    fitted = distribution_text(section)
    if section.get("method") == "sample percentiles":
        return f"The indices use the samples' own {_PERCENTILES}. The nearest distribution is {fitted}."
    if section.get("method") == "fitted percentiles":
        return f"The distribution is {fitted}, and the indices use its {_PERCENTILES}."
    return f"The distribution is {fitted}."


def figures_text(section: Section) -> str:
    """The indices, and the observed ppm beside the expected."""
    indices = ", ".join(f"{key.capitalize()} {index_text(section[key])}" for key in INDICES if key in section)
    text = f"{indices or 'no indices'}."
    if "observed_ppm" not in section:
        return text + (
            f" Expected out of tolerance: {ppm_text(section['ppm'])} ppm." if "ppm" in section else ""
        )
    text += (
        f" Out of tolerance: {ppm_text(section['observed_ppm']['total'])} ppm observed "
        f"({section['outside']:,} of {section['samples']:,})"
    )
    return text + (
        f", {ppm_text(section['expected_ppm']['total'])} expected." if "expected_ppm" in section else "."
    )


def baseline_notes(section: Section) -> list[str]:
    subject = "baseline" if section["samples"] else "model"
    note = f"Capability of the {subject}: {figures_text(section)} {method_text(section)}".strip()
    if any("lower" in section.get(key, ()) for key in INDICES):
        note += f" Intervals are at {100 * section['confidence']:g}%."
    if section.get("effective_samples", section["samples"]) < 0.95 * section["samples"]:
        note += (
            f" For the mean, {section['samples']:,} samples are worth {section['effective_samples']:,.0f} "
            "independent ones."
        )
    return [note, *(f"Warning about the baseline's capability: {text}" for text in section["warnings"])]


def table(sections: Mapping[str, Section]) -> list[list[str]]:
    """A row of headings, then a row for each figure, with a column for each study."""
    first = next(iter(sections.values()))
    level = f"{100 * first['confidence']:g}% interval"
    cells = {heading: _cells(section, level) for heading, section in sections.items()}
    rows = [[label, *(column[label] for column in cells.values())] for label in _cells(first, level)]
    return [["", *sections], *(row for row in rows if any(row[1:]))]


def _cells(section: Section, level: str) -> dict[str, str]:
    mean, deviation = section.get("mean"), section.get("deviation")
    cells = {
        "Samples": f"{section['samples']:,}" if section["samples"] else "",
        "Mean": "" if mean is None else f"{mean:.{_digits('mean', section)}g}",
        "Standard deviation": "" if deviation is None else f"{deviation:.4g}",
    }
    for key in INDICES:
        cells[f"{key.capitalize()} ({level})"] = index_text(section[key]) if key in section else ""
    cells["Samples out of tolerance"] = f"{section['outside']:,}" if "outside" in section else ""
    sides = {"below": "below LSL", "above": "above USL"} if {"lower", "upper"} <= section.keys() else {}
    for kind in ("observed", "expected"):
        ppm = section.get(f"{kind}_ppm")
        if kind == "expected" and not section["samples"] and "ppm" in section:
            ppm = {"total": section["ppm"]}
        cells[f"{kind.capitalize()} ppm"] = ppm_text(ppm["total"]) if ppm else ""
        cells |= {
            f"{kind.capitalize()} ppm {words}": ppm_text(ppm[side]) if ppm and side in ppm else ""
            for side, words in sides.items()
        }
    return cells


def history_table(studies: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """A row of headings, then one for each stage's or earlier baseline's `baseline` and `monitored`."""
    rows = [["", "Period", "Samples", "Distribution", "Cpk", "Pp", "Ppk", "Observed ppm", "Expected ppm"]]
    for study in studies:
        for period in ("baseline", "monitored"):
            if (section := study[period]) and section["samples"]:
                words = section["distribution"]["words"] if section["distribution"] else ""
                indices = (f"{section[key]['value']:.2f}" if key in section else "" for key in INDICES[1:])
                kinds = "observed_ppm", "expected_ppm"
                ppm = (ppm_text(section[kind]["total"]) if kind in section else "" for kind in kinds)
                rows.append([study["name"], period, f"{section['samples']:,}", words, *indices, *ppm])
    return rows
