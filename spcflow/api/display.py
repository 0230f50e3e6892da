"""Results in a few lines, as text and as HTML."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from spcflow.core.event import Event
from spcflow.core.names import counted, printable
from spcflow.design.wording import describe, describe_block
from spcflow.monitor.outcome import Summary

MOST_ALARMS = 5


@dataclass(frozen=True)
class Synopsis:
    """A headline, and lines under it that each have a label."""

    headline: str
    lines: Sequence[tuple[str, str]]

    def text(self) -> str:
        width = max((len(label) for label, _ in self.lines), default=0)
        lines = (f"  {label:<{width}}  {text}" for label, text in self.lines)
        return "\n".join(map(printable, [self.headline, *lines]))

    def html(self) -> str:
        left = 'style="text-align: left; vertical-align: top"'
        rows = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>"
            for label, text in self.lines
        )
        # The classes keep a notebook from reading dollar signs as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{escape(self.headline)}</strong></p>'
            f"<table>{rows}</table></div>"
        )


class Shown(ABC):
    """Prints as its synopsis, in a terminal and in a notebook."""

    @abstractmethod
    def _synopsis(self) -> Synopsis: ...

    def __repr__(self) -> str:
        return self._synopsis().text()

    def _repr_html_(self) -> str:
        return self._synopsis().html()


def of_fit(name: str, diagnosis: Mapping[str, Any]) -> Synopsis:
    lines = [("Model", describe_block(diagnosis["model"])), ("Fit", diagnosis["verdict"])]
    headline = f"{name}: a model of {counted(diagnosis['samples'], 'sample')}"
    return Synopsis(headline, lines + _notes(diagnosis["notes"]))


def of_joint_fit(rows: int, model: Mapping[str, Any], notes: Sequence[str]) -> Synopsis:
    headline = f"A model of {counted(len(model['fields']), 'tag')} together, from {counted(rows, 'row')}"
    return Synopsis(headline, [("Model", describe_block(model)), *_notes(notes)])


def of_design(design: Mapping[str, Any], unit: str) -> Synopsis:
    lines = [("Model", describe_block(design["model"])), ("Chart", describe_block(design["chart"]))]
    lines.append(("Promise", describe(design, unit)))
    return Synopsis(f"A design of the {design['chart']['type']} chart", lines + _notes(design["notes"]))


def of_run(name: str, summary: Summary | None, alarms: Sequence[Event], design: Synopsis) -> Synopsis:
    headline, lines = f"{name}: {counted(len(alarms), 'alarm')}", list(design.lines)
    if summary:
        headline += f" in {counted(summary.charted, 'charted point')}. Status at the end: {summary.status}"
        fates = {
            "in the baseline": summary.baseline,
            "charted": summary.charted_samples,
            "missing": summary.missing,
            "paused": summary.paused,
            "waiting": summary.waiting,
        } | {f"set aside as {reason}": count for reason, count in summary.set_aside.items()}
        lines.insert(0, ("Samples", ", ".join(f"{count:,} {fate}" for fate, count in fates.items() if count)))
        lines += [("Warning", summary.warning)] if summary.warning else []
    for alarm in alarms[:MOST_ALARMS]:
        time = f" ({str(alarm.time).replace('T', ' ')})" if isinstance(alarm.time, str) else ""
        lines.append(("Alarm", f"at sample {alarm.index}{time}: {alarm.message}"))
    if len(alarms) > MOST_ALARMS:
        lines.append(("", f"and {len(alarms) - MOST_ALARMS:,} more, in .alarms"))
    return Synopsis(headline, lines)


def _notes(notes: Sequence[str]) -> list[tuple[str, str]]:
    return [("Warning", note[9:]) if note.startswith("Warning: ") else ("Note", note) for note in notes]
