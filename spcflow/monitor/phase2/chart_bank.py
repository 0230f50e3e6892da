"""Designed monitors whose charts score alike, updated together as lanes."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from spcflow.core.arrays import Bools, Floats, Ints, State, take_lanes
from spcflow.core.errors import SpcflowError
from spcflow.design.plan import Plan
from spcflow.monitor.alarms import recovery
from spcflow.monitor.alarms.change_point import ChangePointEstimator
from spcflow.monitor.alarms.lifecycle import ChartAlarms, present_change
from spcflow.monitor.block import ChartPoints, Modelled, Samples, ScoredPoints, Traced
from spcflow.monitor.collector import ChartResults, Collector
from spcflow.monitor.monitor import Monitor
from spcflow.monitor.outcome import BAND_WIDTH, Fate
from spcflow.monitor.phase2 import advice, gaps, health
from spcflow.monitor.phase2.points import LivePoints, subgroup_places, subgroup_points
from spcflow.monitor.phase2.transforms import scale_of
from spcflow.monitor.state import window
from spcflow.monitor.state.codec import Acceptance, RowLayout, stored_name
from spcflow.monitor.state.table import Row, StateTable
from spcflow.monitor.state.window import ResidualWindow
from spcflow.spec.monitor import MonitorSpec
from spcflow.stats.kalman import Forecaster, Forecasts, forecaster_of

_NOTHING_ACCEPTED = Acceptance(0.0, 1.0, 0.0)

GROUP_COLUMNS = dict.fromkeys(["usual", "usual_lower", "usual_upper"], np.nan)
"""The normal level and its band at the latest reading, in the data's units."""


def bank_key(plan: Plan) -> Hashable | None:
    """Monitors with equal keys can share a bank. None is for those that cannot share."""
    process = plan.setting.process
    own = (plan.sampling.subgroup, process.discrete, plan.model.effects(), plan.controller, plan.pacing)
    if plan.scorer.sharing_key is None or any(own):
        return None
    return (
        plan.scorer.sharing_key,
        plan.scorer.restarts,
        process.shaping.order,
        process.independent,
        process.stationary,
        plan.chart.watched_sides(),
        plan.transform,
        plan.adaptation and plan.adaptation.standardises,
    )


class ChartFault(NamedTuple):
    """The sample at which a monitor's chart broke, and its time."""

    sample: int
    time: float
    error: Exception


class ChartBank:
    """Forecasts and scores samples, and passes the signals on. The blocks that it takes name its own rows."""

    def __init__(
        self, plan: Plan, spec: MonitorSpec, group_state: StateTable, group: Sequence[Monitor], live: bool
    ) -> None:
        self.monitors: list[Monitor] = []
        self.faults: dict[int, ChartFault] = {}
        """By row: those of the latest `watch`. The other rows carry on."""
        self.state, self.key = StateTable(), bank_key(plan)
        self._free: list[int] = []
        """Rows that their monitors have left."""
        self._constants, self._coefficients = StateTable(), StateTable()
        self._plan, self._spec, self._scorer, self._sampling = plan, spec, plan.scorer, plan.sampling
        self._group_state = group_state
        self._scale = scale_of(plan, self.state, self._constants, self.monitors, live)
        self._alarms = ChartAlarms(plan, spec, group_state, group, self._constants, self._scale.backward)
        self._last_added: tuple[Plan, Row, Row, RowLayout] | None = None
        """Thousands of monitors may share one plan, whose rows are then worked out once."""
        self._pacing, self._sides = plan.pacing, plan.chart.watched_sides()
        self._checks_fit = plan.setting.process.has_innovations
        self._keys: dict[str, list[str]] = {}
        # A filter of correlated observations needs every sample in its place; other charts skip the missing.
        self._bridges = (self._scorer.input, self._scorer.watches) == ("observations", "mean") and not (
            plan.setting.process.independent or plan.sampling.subgroup
        )

    def add(self, monitor: Monitor, plan: Plan, stored: Mapping[str, Any]) -> tuple[int, list[str]]:
        """A new row, and the stored columns that did not fit it."""
        if self._last_added is None or self._last_added[0] is not plan:
            self._last_added = plan, *self._rows_for(plan)
        _, coefficients, constants, layout = self._last_added
        cold, (row, misfits) = layout.cold, layout.restore(stored)
        # Half of a chart's or a forecaster's state is worse than none.
        spoiled = {name.partition(":")[0] for name in misfits}
        for key in cold if spoiled else ():
            if stored_name(key).partition(":")[0] in spoiled or key == "unsettled":
                row[key] = cold[key]
        offset, gain, _ = monitor.accepted or _NOTHING_ACCEPTED
        own = {
            "group_row": monitor.row,
            "freezes_after": monitor.freezes_after,
            "offset": offset,
            "gain": gain,
        }
        place = self._free.pop() if self._free else len(self.monitors)
        self._coefficients.fill(place, coefficients)
        self._constants.fill(place, constants | own)
        self.state.fill(place, row | {"serial": monitor.serial}, cold)
        self.monitors[place : place + 1] = [monitor]
        return place, misfits

    def release(self, row: int) -> bool:
        """Free a monitor's row. Returns whether the bank is now empty."""
        self.state["serial"][row] = -1
        self._free.append(row)
        return len(self._free) == len(self.monitors)

    def _rows_for(self, plan: Plan) -> tuple[Row, Row, RowLayout]:
        """The forecaster's coefficients, the other constants, and the state of a cold start."""
        process, settles = plan.setting.process, plan.scorer.settles_after
        forecaster = forecaster_of(plan.pacing.process(process) if plan.pacing else process)
        constants = {
            "limit": float(plan.limit),
            "mean": float(process.mean),
            "deviation": float(process.deviation),
            **recovery.constants(plan, self._spec.clear_after),
        }
        cold: Row = gaps.COLUMNS | window.COLUMNS | health.COLUMNS | self._scale.columns
        cold |= advice.PACING_COLUMNS if plan.pacing else {}
        for part, state in (("forecast", forecaster.start()), ("chart", self._scorer.start(1))):
            self._keys[part] = list(state)
            cold |= {f"{part}:{key}": value for key, value in _first_lane(state).items()}
        return (
            _first_lane(forecaster.coefficients),
            constants | {"settles": settles} | gaps.constants(plan) | ChangePointEstimator.constants(plan),
            RowLayout(cold | {"unsettled": settles, "serial": 0}),
        )

    def _load(self, part: str, rows: Ints) -> State:
        return {key: self.state[f"{part}:{key}"][rows] for key in self._keys[part]}

    def _store(self, part: str, rows: Ints, state: State) -> None:
        self.state.put(rows, {f"{part}:{key}": array for key, array in state.items()})

    def prime(self, baseline: Samples, collector: Collector) -> None:
        """Follow the baseline without signalling, so that monitoring starts with a chart that has settled."""
        for stretch in self._stretches(ChartResults(baseline).samples, collector, advising=False):
            for points in self._points(self._forecast(stretch)[0]):
                self._store("chart", points.rows, self._scorer.prime(self._read(points)))
                self._settle(points)

    def accept(self, row: int) -> Acceptance:
        """Take the level or the spread of a monitor's open alarm as normal, and start its chart afresh."""
        constants, before = self._constants, self.monitors[row].accepted or _NOTHING_ACCEPTED
        scale, error, group_row = (constants[key][row].item() for key in ("scale", "error", "group_row"))
        z, of_spread = present_change(self._group_state, group_row, scale, error)
        ratio = max(1 + z * recovery.SIZE_DEVIATION / recovery.MEAN_SIZE, 0.01) if of_spread else 1.0
        move = z * scale if self._plan.setting.process.stationary and not of_spread else 0.0
        accepted = self._scale.accept(row, before, move, ratio)
        constants.put(row, {"offset": accepted.offset, "gain": accepted.gain})
        self._start_afresh(np.array([row]))
        for key in GROUP_COLUMNS:
            self._group_state[key][group_row] += accepted.size - before.size
        return accepted

    def watch(self, results: ChartResults, collector: Collector) -> None:
        self.faults = {}
        results.limits = self._constants["limit"][results.samples.rows]
        for stretch in self._stretches(results.samples, collector, advising=True):
            readings, forecasts = self._forecast(stretch)
            band = BAND_WIDTH * forecasts.deviation
            levels = forecasts.expected, forecasts.expected - band, forecasts.expected + band
            results.set_forecasts(readings, *(self._scale.backward(readings, level) for level in levels))
            residuals = ResidualWindow(self.state, readings.rows, forecasts.residuals, readings.time)
            estimator, fates = ChangePointEstimator(self._plan, self._constants, residuals), _fates(readings)
            for points in self._points(readings):
                _mark_settling(fates, points, self._score(points, estimator, results, collector))
            if self.faults:
                fates[~self._before_fault(readings)] = Fate.FAILED
            results.set_fates(readings, fates)
            self._note_usual(readings)
            if self._checks_fit:
                health.check_fit(readings, residuals, self.state, self.monitors, collector)
            residuals.keep()

    def _stretches(self, block: Traced, collector: Collector, advising: bool) -> Iterator[Modelled]:
        """Unbroken runs of readings. Lanes that start afresh are reset as their run is reached."""
        max_gap = self._spec.max_gap
        for readings in gaps.readings(block, self.state, self._constants, max_gap, self.monitors, collector):
            part = self._scale.forward(readings, collector, advising)
            cuts = sorted({0, part.shape[1], *np.flatnonzero(part.afresh.any(axis=0)).tolist()})
            for start, end in pairwise(cuts):
                if len(rows := part.rows[part.afresh[:, start]]):
                    self._start_afresh(rows)
                yield part if len(cuts) == 2 else part.between(start, end)

    def _start_afresh(self, rows: Ints) -> None:
        self._store("forecast", rows, Forecaster(self._coefficients.rows(rows)).start())
        self._store("chart", rows, self._scorer.start(len(rows)))
        self.state.put(rows, {"window": np.nan, "unsettled": self._constants["settles"][rows]})

    def _note_usual(self, readings: Modelled) -> None:
        if self._plan.setting.process.stationary:
            mean, deviation = (self._constants[key][readings.rows, None] for key in ("mean", "deviation"))
            last = readings.between(readings.shape[1] - 1, readings.shape[1])
            band = self._scale.backward(last, mean + deviation * [0, -BAND_WIDTH, BAND_WIDTH])
            rows = self._constants["group_row"][readings.rows]
            self._group_state.put(rows, dict(zip(GROUP_COLUMNS, band.T, strict=True)))

    def _forecast(self, block: Modelled) -> tuple[ChartPoints, Forecasts]:
        rows, x = block.rows, block.modelled
        coefficients = self._coefficients.rows(rows)
        if self._sampling.apart:
            # Independent subgroups are lanes of their own, each forecast from nothing.
            subgroup, place = subgroup_places(block)
            table = np.full((subgroup[-1] + 1, place.max() + 1), np.nan)
            table[subgroup, place] = x[0]
            copies = np.zeros(len(table), dtype=np.intp)
            start = take_lanes(Forecaster(coefficients).start(), copies)
            each = Forecaster(take_lanes(coefficients, copies)).update(start, table)[1]
            forecasts = Forecasts(*(array[None, subgroup, place] for array in each))
        elif self._pacing:
            places = advice.grid_places(self._pacing, block, self.state)
            grid = np.full((1, places[-1] + 1), np.nan)
            grid[:, places] = x
            state, each = Forecaster(coefficients).update(self._load("forecast", rows), grid)
            forecasts = Forecasts(*(array[:, places] for array in each))
            self._store("forecast", rows, state)
        else:
            state, forecasts = Forecaster(coefficients).update(self._load("forecast", rows), x)
            self._store("forecast", rows, state)
        lane, place = (np.broadcast_to(axis, block.shape) for axis in np.indices(block.shape, sparse=True))
        points = ChartPoints(
            **vars(block),
            residual=forecasts.residuals,
            expected=forecasts.expected,
            upcoming=forecasts.upcoming,
            lane=lane,
            place=place,
        )
        return points, forecasts

    def _points(self, readings: ChartPoints) -> Iterator[ChartPoints]:
        if self._sampling.subgroup:
            return subgroup_points(readings)
        missing = np.isnan(readings.residual)
        if not self._bridges:
            return readings.select(~missing)
        modelled = np.where(missing, readings.expected, readings.modelled)
        return iter(
            [replace(readings, modelled=modelled, residual=np.nan_to_num(readings.residual), bridged=missing)]
        )

    def _read(self, points: ChartPoints) -> np.ndarray:
        mean, deviation = (self._constants[key][points.rows] for key in ("mean", "deviation"))
        return self._scorer.read(LivePoints(points, mean, deviation))

    def _settle(self, points: ChartPoints) -> Ints:
        """How many of these points come before each lane's chart has settled from a cold start."""
        unsettled: Ints = self.state["unsettled"][points.rows]
        self.state["unsettled"][points.rows] = np.maximum(unsettled - points.shape[1], 0)
        return unsettled

    def _score(
        self,
        points: ChartPoints,
        estimator: ChangePointEstimator,
        results: ChartResults,
        collector: Collector,
    ) -> Ints:
        """Returns how many of each lane's points came before its chart had settled."""
        rows, scorer = points.rows, self._scorer
        limits = self._constants["limit"][rows]
        try:
            state, x = self._load("chart", rows), self._read(points)
            restarts = self._spec.after_signal == "restart"
            state, verdict = scorer.watch(state, x, limits) if restarts else scorer.explain(state, x)
        except Exception as error:
            return self._score_in_halves(points, error, estimator, results, collector)
        for lane in np.flatnonzero((broken := np.isnan(verdict.score)).any(axis=1)).tolist():
            self._fail(
                points,
                lane,
                int(broken[lane].argmax()),
                SpcflowError("the chart gave a score that is not a number"),
            )
        self._store("chart", rows, state)
        scored = ScoredPoints(
            **vars(points),
            score=verdict.score,
            signal=verdict.score > limits[:, None],
            side=np.broadcast_to(0.0, points.shape) if verdict.side is None else verdict.side,
            reason=np.broadcast_to(0, points.shape) if verdict.reason is None else verdict.reason,
            past_warning=verdict.warning,
        )
        counts = np.ones(points.shape, dtype=bool) if points.bridged is None else ~points.bridged
        if (unsettled := self._settle(points)).any():
            counts &= np.arange(points.shape[1]) >= unsettled[:, None]
        if self.faults:
            counts &= self._before_fault(points)
        for part in scored.select(counts):
            results.set_scores(part, self._statistic(part), part.signal)
            if (standing := self._alarms.update(part, estimator, collector)) is not None:
                results.set_alarms(part, standing)
            if self._pacing:
                advice.pace(self._pacing, part, self.state, self.monitors[rows[0]], collector)
            health.warn_of_near_misses(part, self.monitors, collector)
        return unsettled

    def _statistic(self, points: ScoredPoints) -> Floats:
        """The score with its direction. That of a one-sided chart may be negative on the other side."""
        if self._sides == "both":
            return points.score * (1 - 2 * (points.side < 0).view(np.int8))
        return points.score if self._sides == "upper" else -points.score

    def _score_in_halves(
        self,
        points: ChartPoints,
        error: Exception,
        estimator: ChangePointEstimator,
        results: ChartResults,
        collector: Collector,
    ) -> Ints:
        """Narrow a plugin's error down to its lane and its point. A scorer changes nothing when it fails."""
        lanes, length = points.shape
        if lanes > 1:
            halves = points.lanes(slice(lanes // 2)), points.lanes(slice(lanes // 2, None))
            return np.concatenate([self._score(half, estimator, results, collector) for half in halves])
        unsettled: Ints = self.state["unsettled"][points.rows]
        if length == 1:
            self._fail(points, 0, 0, error)
        for start, end in pairwise([0, length // 2, length] if length > 1 else []):
            if int(points.rows[0]) not in self.faults:
                self._score(points.between(start, end), estimator, results, collector)
        return unsettled

    def _fail(self, points: ChartPoints, lane: int, place: int, error: Exception) -> None:
        self.faults.setdefault(int(points.rows[lane]), ChartFault(*points.at(lane, place)[:2], error))

    def _before_fault(self, block: Samples) -> Bools:
        ends = [self.faults[row].sample if row in self.faults else np.inf for row in block.rows.tolist()]
        return block.index < np.array(ends)[:, None]


def _fates(readings: ChartPoints) -> np.ndarray:
    """What becomes of the readings that have a value, as far as their forecasts tell."""
    fates = np.zeros(readings.shape, dtype=np.int8)
    if (unforecast := np.isnan(readings.residual)).any():
        fates[unforecast] = Fate.NO_FORECAST
        fates[np.isnan(readings.modelled)] = Fate.INCOMPLETE
        if readings.impossible is not None:
            fates[readings.impossible] = Fate.IMPOSSIBLE
    return fates


def _mark_settling(fates: np.ndarray, points: ChartPoints, unsettled: Ints) -> None:
    for lane in np.flatnonzero(unsettled).tolist():
        last = min(unsettled[lane], points.shape[1]) - 1
        early = fates[points.lane[lane, 0], : points.place[lane, last] + 1]
        early[early == Fate.CHARTED] = Fate.SETTLING


def _first_lane(state: State) -> Row:
    return {key: array[0] for key, array in state.items()}
