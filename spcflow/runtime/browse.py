"""Reads sources for a short time, with no state and no monitors, to see what they deliver."""

import math
import threading
import time
from collections.abc import Container, Mapping
from dataclasses import dataclass, field

import numpy as np

from spcflow.connectors.survey import MOST_NAMES, Survey, Tally
from spcflow.core.batch import Batch
from spcflow.core.derived import Derivation
from spcflow.core.names import fold
from spcflow.core.source import Source, SourceContext
from spcflow.runtime.workers.worker import GRACE, explain
from spcflow.sources.derived.reading import read_source
from spcflow.spec.derived import derivations_of, derived_of
from spcflow.spec.monitor import MonitorSpec


@dataclass
class Findings:
    """What one source delivered. `error` is why it stopped early."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    counts_time: bool = False
    """Whether its times are plain numbers."""


def browse(
    sources: Mapping[str, Source], seconds: float, monitors: Mapping[str, MonitorSpec] | None = None
) -> dict[str, Findings]:
    """Read all at once, until they end, the time is up or the user interrupts. Nothing is acknowledged.

    The `monitors` say how the series of derived fields are told apart.
    """
    stop, found = threading.Event(), {name: Findings() for name in sources}
    threads = {
        name: threading.Thread(
            target=_read, args=(name, source, monitors or {}, stop, found[name]), daemon=True
        )
        for name, source in sources.items()
    }
    deadline = time.monotonic() + seconds
    for thread in threads.values():
        thread.start()
    try:
        while time.monotonic() < deadline and any(thread.is_alive() for thread in threads.values()):
            time.sleep(0.02)
    except KeyboardInterrupt:
        pass
    stop.set()
    deadline = time.monotonic() + GRACE
    for name, thread in threads.items():
        thread.join(max(deadline - time.monotonic(), 0))
        if thread.is_alive():
            found[name] = Findings(dict(found[name].tallies), error="it is still waiting for its server")
    return found


def _read(
    name: str, source: Source, monitors: Mapping[str, MonitorSpec], stop: threading.Event, findings: Findings
) -> None:
    from_batches: dict[str, Tally] = {}
    try:
        own = {key: monitor for key, monitor in monitors.items() if monitor.source == name}
        survey = Survey(derived=_workable(derivations_of(source, own), source, findings))
        derived = {each.name for each in survey.derived}
        for batch in read_source(source, SourceContext(name, survey, stop=stop)):
            findings.notes += [note for note in batch.notes if note not in findings.notes]
            findings.counts_time |= batch.clock == "counter"
            if not survey.tallies:  # The source does not know a survey, so its batches must tell.
                _tally(batch, from_batches)
            elif derived:
                _tally(batch, survey.tallies, derived)
            findings.tallies = survey.tallies or from_batches
            if stop.is_set():
                break
        for known in (*(source.fields() or ()), *derived_of(source)):
            findings.tallies.setdefault(known, Tally())
    except Exception as error:
        findings.error = explain(error)


def _workable(derived: tuple[Derivation, ...], source: Source, findings: Findings) -> tuple[Derivation, ...]:
    """Without those that ask for a field which the source lacks, as it would then deliver nothing at all."""
    if not derived or (fields := source.fields()) is None:
        return derived
    known, workable = set(map(fold, fields)), []
    for each in derived:
        if lacking := [name for name in each.inputs + each.by if fold(name) not in known]:
            findings.notes.append(
                f"the derived field '{each.name}' has no values, as '{lacking[0]}' has none"
            )
        else:
            known.add(fold(each.name))
            workable.append(each)
    return tuple(workable)


def _tally(batch: Batch, tallies: dict[str, Tally], only: Container[str] | None = None) -> None:
    times = np.full(batch.rows, np.nan) if batch.times is None else batch.times
    for place, name in enumerate(batch.fields):
        if only is not None and name not in only:
            continue
        rows = slice(None) if batch.tags is None else batch.tags == place
        values = batch.values[place if batch.tags is None else 0, rows]
        if len(values) and (name in tallies or len(tallies) < MOST_NAMES):
            tally = tallies.setdefault(name, Tally())
            tally.count += len(values)
            tally.missing += int(np.isnan(values).sum())
            tally.value = None if math.isnan(values[-1]) else float(values[-1])
            tally.earliest = float(np.fmin.reduce(times[rows], initial=tally.earliest))
            tally.latest = float(np.fmax.reduce(times[rows], initial=tally.latest))
