"""Designed monitors whose charts score alike, updated together as lanes."""

from collections.abc import Hashable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from spcflow.core.arrays import Ints, State, take_lanes
from spcflow.core.errors import SpcflowError
from spcflow.core.forecaster import Forecaster, Forecasts
from spcflow.design.plan import Plan
from spcflow.monitor import advice, health, readings, recent
from spcflow.monitor.alarms import Alarms
from spcflow.monitor.block import Block
from spcflow.monitor.change_point import Estimator
from spcflow.monitor.member import Member
from spcflow.monitor.modelling import Modelling
from spcflow.monitor.outcome import BAND_WIDTH
from spcflow.monitor.points import LivePoints, subgroup_places, subgroup_points
from spcflow.monitor.recent import Recent
from spcflow.monitor.report import Plot, Report
from spcflow.monitor.table import Row, Table, overlaid
from spcflow.spec.monitor import MonitorSpec


def bank_key(plan: Plan) -> Hashable | None:
    """Monitors with equal keys can share a bank. None is for those that cannot share."""
    process = plan.setting.process
    own = (plan.sampling.subgroup, process.counts, plan.model.effects(), plan.controller, plan.pacing)
    if plan.scorer.sharing_key is None or any(own):
        return None
    return (
        plan.scorer.sharing_key,
        plan.scorer.restarts,
        process.shaping.order,
        process.independent,
        plan.transform,
    )


class Bank:
    """Forecasts, scores and raises alarms. The lanes of the blocks that it takes are its own rows."""

    def __init__(self, plan: Plan, spec: MonitorSpec, alarms: Alarms, live: bool) -> None:
        self.members: list[Member] = []
        self.state = Table()
        self._constants, self._coefficients = Table(), Table()
        self._spec, self._alarms, self._scorer, self._sampling = spec, alarms, plan.scorer, plan.sampling
        self._modelling = Modelling(plan, self.state, self.members, live)
        self._estimator = Estimator(plan, self._constants)
        self._last_added: tuple[Plan, Row, Row, Row] | None = None
        """Thousands of monitors may share one plan, whose rows are then worked out once."""
        self._pacing = plan.pacing
        self._counts = plan.setting.process.counts is not None
        self._keys: dict[str, list[str]] = {}
        # A filter of correlated observations needs every sample in its place; other charts skip the missing.
        self._bridges = (self._scorer.input, self._scorer.watches) == ("observations", "mean") and not (
            plan.setting.process.independent or plan.sampling.subgroup
        )

    def add(self, member: Member, saved: Mapping[str, Any]) -> int:
        """A new row, with a cold start for whatever `saved` lacks."""
        assert member.plan is not None
        if self._last_added is None or self._last_added[0] is not member.plan:
            self._last_added = member.plan, *self._rows_for(member.plan)
        _, coefficients, constants, cold = self._last_added
        self._coefficients.append(coefficients)
        self._constants.append(constants | {"lane": member.lane, "freezes_after": member.freezes_after})
        self.members.append(member)
        return self.state.append(overlaid(cold, saved) | {"serial": member.serial})

    def _rows_for(self, plan: Plan) -> tuple[Row, Row, Row]:
        """The forecaster's coefficients, the other constants, and the state of a cold start."""
        process, settles = plan.setting.process, plan.scorer.settles_after
        forecaster = Forecaster([plan.pacing.process(process) if plan.pacing else process])
        constants = {
            "limit": float(plan.limit),
            "mean": float(process.mean),
            "deviation": float(process.deviation),
        }
        cold: Row = readings.COLUMNS | recent.COLUMNS | health.COLUMNS | self._modelling.columns
        cold |= advice.PACING_COLUMNS if plan.pacing else {}
        for part, state in (("forecast", forecaster.start()), ("chart", self._scorer.start(1))):
            self._keys[part] = list(state)
            cold |= {f"{part}:{key}": value for key, value in _first_lane(state).items()}
        return (
            _first_lane(forecaster.coefficients),
            constants | {"settles": settles} | readings.constants(plan) | Estimator.constants(plan),
            cold | {"unsettled": settles},
        )

    def _load(self, part: str, rows: Ints) -> State:
        return {key: self.state[f"{part}:{key}"][rows] for key in self._keys[part]}

    def _store(self, part: str, rows: Ints, state: State) -> None:
        self.state.put(rows, {f"{part}:{key}": array for key, array in state.items()})

    def prime(self, block: Block, report: Report) -> None:
        """Follow the baseline without signalling, so that monitoring starts in mid-stride."""
        for stretch in self._stretches(block, report, advising=False):
            stretch, _ = self._forecast(stretch)
            for points in self._points(stretch):
                self._store("chart", points.lanes, self._scorer.prime(self._read(points)))
                self._settle(points)

    def watch(self, plot: Plot, report: Report) -> None:
        for stretch in self._stretches(plot.block, report, advising=True):
            stretch, forecasts = self._forecast(stretch)
            band = BAND_WIDTH * forecasts.deviation
            expected, lower, upper = (
                self._modelling.backward(stretch, y)
                for y in (forecasts.expected, forecasts.expected - band, forecasts.expected + band)
            )
            plot.fill(stretch, expected=expected, lower=lower, upper=upper)
            latest = Recent(self.state, stretch.lanes, forecasts.residuals)
            row, place = np.indices(stretch.shape, sparse=True)
            stretch = stretch.plus(
                row=np.broadcast_to(row, stretch.shape), place=np.broadcast_to(place, stretch.shape)
            )
            for points in self._points(stretch):
                self._score(points, latest, plot, report)
            if not self._counts:
                health.check_fit(stretch, latest, self.state, self.members, report)
            latest.keep()

    def _stretches(self, block: Block, report: Report, advising: bool) -> Iterator[Block]:
        """Unbroken runs of readings. Lanes that start afresh are reset as their run is reached."""
        for part in readings.readings(
            block, self.state, self._constants, self._spec.max_gap, self.members, report
        ):
            part = self._modelling.forward(part, report, advising)
            cuts = sorted({0, part.shape[1], *np.flatnonzero(part["afresh"].any(axis=0)).tolist()})
            for start, end in pairwise(cuts):
                if len(rows := part.lanes[part["afresh"][:, start]]):
                    self._store("forecast", rows, Forecaster(self._coefficients.take(rows)).start())
                    self._store("chart", rows, self._scorer.start(len(rows)))
                    self.state.put(rows, {"ring": np.nan, "unsettled": self._constants["settles"][rows]})
                yield part.between(start, end)

    def _forecast(self, block: Block) -> tuple[Block, Forecasts]:
        rows, x = block.lanes, block["modelled"]
        coefficients = self._coefficients.take(rows)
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
        return block.plus(
            residual=forecasts.residuals, expected=forecasts.expected, upcoming=forecasts.upcoming
        ), forecasts

    def _points(self, block: Block) -> Iterator[Block]:
        if self._sampling.subgroup:
            return subgroup_points(block)
        missing = np.isnan(block["residual"])
        if not self._bridges:
            return block.select(~missing)
        bridged = np.where(missing, block["expected"], block["modelled"])
        return iter(
            [block.plus(modelled=bridged, residual=np.nan_to_num(block["residual"]), bridged=missing)]
        )

    def _read(self, points: Block) -> np.ndarray:
        rows = points.lanes
        return self._scorer.read(
            LivePoints(points, self._constants["mean"][rows], self._constants["deviation"][rows])
        )

    def _settle(self, points: Block) -> Ints:
        """How many of these points come before each lane's chart has settled from a cold start."""
        unsettled: Ints = self.state["unsettled"][points.lanes]
        self.state["unsettled"][points.lanes] = np.maximum(unsettled - points.shape[1], 0)
        return unsettled

    def _score(self, points: Block, latest: Recent, plot: Plot, report: Report) -> None:
        rows, scorer = points.lanes, self._scorer
        state, x, limits = self._load("chart", rows), self._read(points), self._constants["limit"][rows]
        restarts = self._spec.after_signal == "restart"
        state, verdict = scorer.watch(state, x, limits) if restarts else scorer.explain(state, x)
        if np.isnan(verdict.score).any():
            raise SpcflowError("the chart gave a score that is not a number")
        self._store("chart", rows, state)
        nothing = np.broadcast_to(0, points.shape)
        points = points.plus(
            score=verdict.score,
            signal=verdict.score > limits[:, None],
            side=nothing if verdict.side is None else verdict.side,
            reason=nothing if verdict.reason is None else verdict.reason,
            **({} if verdict.warning is None else {"near": verdict.warning}),
        )
        counts = ~points["bridged"] if "bridged" in points else np.ones(points.shape, dtype=bool)
        if (unsettled := self._settle(points)).any():
            counts &= np.arange(points.shape[1]) >= unsettled[:, None]
        for part in points.select(counts):
            plot.fill(
                part,
                statistic=np.where(part["side"] < 0, -part["score"], part["score"]),
                signal=part["signal"],
            )
            estimate = partial(self._estimator.estimate, part, recent=latest)
            self._alarms.update(part, self._constants["lane"][part.lanes], scorer, estimate, report)
            if self._pacing:
                advice.pace(self._pacing, part, self.state, self.members[rows[0]], report)
            if "near" in part:
                self._warn_of_near_misses(part, report)

    def _warn_of_near_misses(self, points: Block, report: Report) -> None:
        for row, place in zip(*np.nonzero(points["near"] & ~points["signal"]), strict=True):
            value, index, time = (points[key][row, place].item() for key in ("value", "index", "time"))
            fields = {"value": value, "severity": "info", "details": {"warning": "limit"}}
            member = self.members[points.lanes[row]]
            report.event(member, "warning", index, time, value, message="past the warning limit", **fields)


def _first_lane(state: State) -> Row:
    return {key: array[0] for key, array in state.items()}
