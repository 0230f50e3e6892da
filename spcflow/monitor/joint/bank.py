"""One designed joint monitor: forecasts its rows, scores them, and passes the signals on."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State
from spcflow.core.errors import SpcflowError
from spcflow.core.names import fold
from spcflow.design.joint.parts import parts_of
from spcflow.design.plan import Plan
from spcflow.monitor.alarms.stale import StaleEvents
from spcflow.monitor.block import Readings, Samples, Traced
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.joint import recent
from spcflow.monitor.joint.alarms import JointAlarms
from spcflow.monitor.joint.aligning import Records, widened
from spcflow.monitor.joint.health import TagHealth
from spcflow.monitor.joint.recent import ScoredRows
from spcflow.monitor.joint.results import JointResults
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import Fate
from spcflow.monitor.phase2 import gaps
from spcflow.monitor.phase2.chart_bank import ChartFault
from spcflow.monitor.state.codec import Acceptance, stored_name
from spcflow.monitor.state.table import StateTable
from spcflow.stats.joint import readings
from spcflow.stats.joint.filter import Forecasts, JointFilter, points_of

PRIMING = 200
"""The latest rows from which a new chart takes its state."""
_CELLS = 1 << 16
"""In a piece of a block, whose arrays then stay in the processor's cache."""
_FARTHEST = 1e6
"""Standard deviations."""
_ANY_SHAPE = ("uncertain", "covariance")


class _Parts(StateTable):
    """A table of one row, and the states of the bank's parts, whose arrays may change their shapes."""

    def __init__(self) -> None:
        super().__init__()
        self.parts: dict[str, State] = {}

    def arrays(self) -> State:
        own = {
            f"joint:{part}:{key}": array[None]
            for part, state in self.parts.items()
            for key, array in state.items()
        }
        return super().arrays() | own


class JointBank:
    """As `ChartBank`, for a single monitor."""

    key = None

    def __init__(self, group_state: StateTable, stale: StaleEvents, records: Records) -> None:
        self._group_state, self._stale, self._records = group_state, stale, records
        self.monitors: list[Monitor] = []
        self.faults: dict[int, ChartFault] = {}
        self.state, self._constants = _Parts(), StateTable()
        self._layout: tuple[int, Ints, dict[str, int]] | None = None

    def add(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> tuple[int, list[str]]:
        model, self._process, self._scorer = parts_of(plan)
        self._plan, self._spec, self.monitors = plan, monitor.entry.spec, [monitor]
        self._filter = JointFilter(self._process)
        self._alarms = JointAlarms(plan, self._filter, monitor, self._group_state)
        self._health = TagHealth(self._process, model.habits(), self._spec.resample == "hold", self._stale)
        self._steady = {fold(name): name for name in model.habits().steady}
        self._constants.append(gaps.constants(plan) | {"freezes_after": 0})
        # Here `charted` counts the rows since the filter last started.
        cold = gaps.COLUMNS | {"unsettled": self._filter.settling, "charted": 0}
        self.state.append(
            {key: stored.get(stored_name(key), each) for key, each in cold.items()}
            | {"serial": monitor.serial},
            cold | {"serial": 0},
        )
        self.state.parts = {"health": self._health.start(), "recent": recent.start(self._process.tags)}
        self._start_afresh()
        restored, misfits = {}, []
        for part, state in (
            self.state.parts.items() if any(key.startswith("joint:") for key in stored) else ()
        ):
            restored[part] = {key: np.array(stored.get(f"joint:{part}:{key}", np.nan)) for key in state}
            misfits += [
                f"joint:{part}:{key}"
                for key, array in restored[part].items()
                if array.shape != state[key].shape
                and (key not in _ANY_SHAPE or array.ndim != state[key].ndim)
            ]
        if restored and not misfits:
            self.state.parts = restored
            self.state.put(0, {key: stored[stored_name(key)] for key in ("unsettled", "charted")})
        return 0, misfits

    def release(self, row: int) -> bool:
        self.state["serial"][row], self.state.parts = -1, {}
        return True

    def _start_afresh(self) -> None:
        tags = self._process.tags
        self.state.parts |= {
            "readings": readings.start(tags),
            "filter": self._filter.start(np.zeros(tags)),
            "chart": self._scorer.start(1),
        }
        self.state.put(0, {"unsettled": self._filter.settling + self._scorer.settles_after, "charted": 0})

    def prime(self, baseline: Samples, collector: Collector) -> None:
        """Follow the baseline without signalling, so that monitoring starts with a chart that has settled."""
        latest = baseline.between(max(baseline.shape[1] - PRIMING, 0), baseline.shape[1])
        for piece in self._pieces(ChartResults(latest).samples, collector):
            x, _ = self._columns(piece)
            if (valued := ~np.isnan(piece.value[0])).any():
                self._health.follow(self.state.parts["health"], x[valued])
            self._take(piece, x, None, collector)
        if self._scorer.restarts:
            self.state.parts["chart"] = self._scorer.start(1)

    def watch(self, results: ChartResults, collector: Collector) -> None:
        assert isinstance(results, JointResults)
        self.faults, (monitor,) = {}, self.monitors
        results.limits = np.array([self._plan.limit])
        for piece in self._pieces(results.samples, collector):
            x, others = self._columns(piece)
            valued = ~np.isnan(piece.value[0])
            for rows in piece.select(valued[None]):
                own = {name: column[valued] for name, column in others.items()}
                record = self._records(monitor.row)
                self._health.check(
                    self.state.parts["health"], rows, x[valued], own, monitor, record, collector
                )
            self._take(piece, x, results, collector)

    def accept(self, row: int) -> Acceptance:
        """Take the mean of the alarm's latest rows as every tag's level, and a wider spread as its spread."""
        record, latest, process = (
            self._records(self.monitors[0].row),
            self.state.parts["recent"],
            self._process,
        )
        move = latest["mean"][:-1] / max(latest["mean"][-1], 1.0)
        noisy = [each["field"] for each in record.contributors if each["kind"] == "spread"]
        errors = np.nan_to_num(latest["whitened"]) ** 2
        spreads = np.sqrt(errors.sum(axis=0) / np.maximum((errors > 0).sum(axis=0), 1))
        for tag, name in enumerate(process.fields):
            offset, gain = record.accepted.get(name, (0.0, 1.0))
            wider = spreads[tag] if name in noisy or (noisy and spreads[tag] > 1.5) else 1.0
            record.accepted[name] = [
                offset + float(move[tag] * process.deviations[tag]),
                gain * max(float(wider), 1.0),
            ]
        beats = self.state.parts["readings"]
        self._start_afresh()
        self.state.parts |= {"readings": beats, "recent": recent.start(self._process.tags)}
        return Acceptance(0.0, 1.0, 0.0)

    def _pieces(self, block: Traced, collector: Collector) -> Iterator[Readings]:
        """Unbroken runs of rows. The chart starts afresh as one that needs it is reached."""
        size = max(_CELLS // self._process.tags, 1)
        for part in gaps.readings(
            block, self.state, self._constants, self._spec.max_gap, self.monitors, collector
        ):
            cuts = sorted(
                {*range(0, part.shape[1], size), part.shape[1], *np.flatnonzero(part.afresh[0]).tolist()}
            )
            for start, end in pairwise(cuts):
                if part.afresh[0, start]:
                    self._start_afresh()
                yield part if len(cuts) == 2 else part.between(start, end)

    def _places(self) -> tuple[Ints, dict[str, int]]:
        """Among the cells: the model's tags, or -1 for one that has never come; and the others, by name."""
        tags = self._records(self.monitors[0].row).tags
        if self._layout is None or self._layout[0] != len(tags):
            places = {fold(name): place for place, name in enumerate(tags)}
            own = np.array([places.pop(fold(name), -1) for name in self._process.fields])
            self._layout = len(tags), own, {self._steady.get(key, tags[at]): at for key, at in places.items()}
        return self._layout[1:]

    def _columns(self, piece: Readings) -> tuple[Floats, dict[str, Floats]]:
        assert piece.cells is not None
        own, others = self._places()
        cells = widened(piece.cells[0], len(own) + len(others) + 1)
        cells[np.isnan(piece.value[0])] = np.nan
        return cells[:, own], {name: cells[:, place] for name, place in others.items()}

    def _take(self, piece: Readings, x: Floats, results: JointResults | None, collector: Collector) -> None:
        """With no results to fill in, the rows are a baseline."""
        process, parts, record = self._process, self.state.parts, self._records(self.monitors[0].row)
        valued = ~np.isnan(x).all(axis=1)
        parts["readings"], x, due = readings.follow(parts["readings"], x, process.beats, process.carries)
        means, gains = process.means, np.ones(process.tags)
        if record.accepted:
            offsets, gains = np.array([record.accepted.get(name, (0.0, 1.0)) for name in process.fields]).T
            means = means + offsets
        z = ((x - means) / process.deviations).clip(-_FARTHEST, _FARTHEST)
        if not self.state["charted"][0]:
            parts["filter"] = self._filter.start(z[0])
        parts["filter"], forecasts = self._filter.update(parts["filter"], z, due)
        self.state["charted"][0] += len(z)
        settled = valued.cumsum() > self.state["unsettled"][0]
        self.state["unsettled"][0] = max(self.state["unsettled"][0] - int(valued.sum()), 0)
        if record.accepted:
            forecasts = forecasts._replace(
                deviation=forecasts.deviation * gains, whitened=forecasts.whitened / gains
            )
        if results is not None:
            fates = np.select([~valued, ~settled], [Fate.INCOMPLETE, Fate.SETTLING], Fate.CHARTED)
            results.set_fates(piece, fates.astype(np.int8)[None])
        kept = slice(None) if (counts := valued & settled).all() else counts
        for rows in piece.select(counts[None]):
            own = Forecasts(*(array[kept] for array in forecasts))
            scored = self._score(rows, x[kept], due[kept], own, priming=results is None)
            if results is None:
                self._alarms.remember(parts["recent"], scored)
                return
            results.set_alarms(rows, self._alarms.update(parts["recent"], scored, record, collector)[None])
            results.set_scores(rows, scored.score[None], scored.score[None] > self._plan.limit)
            expected, deviation = (
                means + process.deviations * own.expected,
                process.deviations * own.deviation,
            )
            results.set_tags(rows, self._places()[0], expected, deviation, own.whitened)
            self._group_state["value"][self.monitors[0].row] = scored.score[-1]

    def _score(
        self, rows: Readings, x: Floats, due: Bools, forecasts: Forecasts, priming: bool
    ) -> ScoredRows:
        scorer, parts, points = self._scorer, self.state.parts, points_of(self._process, forecasts)
        if self._spec.after_signal == "restart" and not priming:
            parts["chart"], verdict = scorer.watch(
                parts["chart"], scorer.read_joint(points), np.array([self._plan.limit])
            )
        else:
            parts["chart"], verdict = scorer.explain(parts["chart"], scorer.read_joint(points))
        if np.isnan(verdict.score).any():
            raise SpcflowError("the chart gave a score that is not a number")
        reason = None if verdict.reason is None else verdict.reason[0]
        return ScoredRows(
            rows.index[0],
            rows.time[0],
            x,
            forecasts.filtered,
            forecasts.whitened,
            due,
            points.levels[0],
            verdict.score[0],
            reason,
        )
