"""The rules that every chart must keep, so that simulated and live runs agree."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spcflow.core.arrays import Floats, State, put_lanes, take_lanes
from spcflow.core.baseline import Baseline
from spcflow.core.chart import Chart, Scorer
from spcflow.core.errors import InputError
from spcflow.core.joint_chart import JointChart
from spcflow.core.joint_process import JointFit, JointProcess
from spcflow.core.process import Counts, Process, Sampling, Setting
from spcflow.core.shift import Shift
from spcflow.design.tune.objective import first_draft
from spcflow.monitor.state.codec import pack, unpack
from spcflow.registry import default_registry
from spcflow.spec.design import DEFAULT_ARL0
from spcflow.stats.noise import SeededNoise
from spcflow.stats.sampler import sampler_of
from spcflow.testing import joint_data

LANES, POINTS = 5, 240
MANY_LANES = 300
"""Enough for a chart's vectorised path, where it has more than one."""

_WANDERING = Process((0.7,), 0, (0.3,), mean=10.0, sigma=2.0)
SETTINGS = {
    "independent samples": Setting(Process(mean=10.0, sigma=2.0)),
    "an ARMA(1, 1) process": Setting(_WANDERING),
    "an integrated process": Setting(Process(d=1, theta=(0.6,))),
    "subgroups of 4": Setting(_WANDERING, Sampling(subgroup=4)),
    "binomial counts": Setting(
        Process(mean=0.1, sigma=0.3, counts=Counts("binomial", 0.1)), Sampling(size=50)
    ),
    "Poisson counts": Setting(Process(mean=4.0, sigma=2.0, counts=Counts("poisson", 4.0)), Sampling(size=1)),
}


def check_chart(chart: Chart, setting: Setting | None = None) -> None:
    """Check a chart on `setting`, or on each of several usual ones that it accepts.

    Any batching gives the same scores; lanes are independent; `explain` and `watch` agree with `update`;
    the state is numeric, of fixed size, and survives saving; no argument is changed; no score is NaN; and
    the chart can be written to a spec and read back. Parameters that are left out take a trial value.
    A `JointChart` is checked on four tags, with missing cells and a held analyser.
    """
    cases: dict[str, Callable[[], _ScorerCheck]]
    if isinstance(chart, JointChart):
        cases = {words: partial(_joint_check, chart, fit) for words, fit in joint_data.fits()}
    else:
        settings = {"the given setting": setting} if setting else SETTINGS
        cases = {words: partial(_check, chart, each) for words, each in settings.items()}
    refusals = []
    for words, bind in cases.items():
        try:
            check = bind()
        except InputError as error:
            refusals.append(f"{words}: {error}")
            continue
        for rule in check.broken_rules():
            raise AssertionError(f"the chart '{chart.name}', on {words}: {rule}")
    if len(refusals) == len(cases):
        raise AssertionError(
            "\n".join([f"the chart '{chart.name}' accepts no setting; pass one.", *refusals])
        )
    _check_block(chart)


def _check(chart: Chart, setting: Setting) -> _ScorerCheck:
    history = sampler_of(Setting(setting.process), 1, SeededNoise(0)).draw(POINTS).values[0]
    learnt = chart.learn(setting, Baseline(history))
    scorer = first_draft(learnt, setting)
    return _ScorerCheck(scorer, first_draft(learnt, setting), _data(scorer, setting))


def _joint_check(chart: JointChart, fit: JointFit) -> _ScorerCheck:
    process = fit.model.process()
    assert isinstance(process, JointProcess)
    learnt = chart.learn_joint(process, fit.held_out, DEFAULT_ARL0, None)
    _check_block(learnt)
    scorer = learnt.bind_joint(process)
    return _ScorerCheck(
        scorer, learnt.bind_joint(process), scorer.read_joint(joint_data.points(process, LANES, POINTS))
    )


def _check_block(chart: Chart) -> None:
    options = {key: value for key, value in chart.block().items() if key != "type"}
    if type(chart).model_validate(options, context={"registry": default_registry()}) != chart:
        raise AssertionError(f"the chart '{chart.name}' changes when written to a spec and read back")


def _data(scorer: Scorer, setting: Setting) -> Floats:
    """In control, then up, then down, then noisy."""
    sampler, span = sampler_of(setting, LANES, SeededNoise(1)), POINTS * (setting.sampling.subgroup or 1) // 6
    for number, shift in enumerate((Shift(size=2), Shift(size=-2), Shift(type="variance", size=4)), 1):
        sampler.inject(shift, after=(3 * number * span) // 2, lasts=span)
    return np.array(scorer.read(sampler.draw(POINTS)), order="C")


def _same(first: ArrayLike, second: ArrayLike) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, 1e-9, 1e-9, equal_nan=True)


def _layout(state: Mapping[str, NDArray[Any]]) -> dict[str, object]:
    return {key: (array.shape, array.dtype) for key, array in state.items()}


def _copy(state: State) -> State:
    return {key: array.copy() for key, array in state.items()}


@dataclass(frozen=True)
class _ScorerCheck:
    """A scorer, another that was bound alike, and data to score."""

    scorer: Scorer
    twin: Scorer
    x: Floats

    def broken_rules(self) -> Iterator[str]:
        """Each check relies on those before it, so read only the first."""
        yield from self._forms()
        yield from self._purity()
        scores = self._scores(self.x)
        yield from self._batches(scores)
        yield from self._lanes(scores)
        yield from self._verdicts(scores)

    def _scores(self, x: Floats) -> Floats:
        return self.scorer.update(self.scorer.start(len(x)), x)[1]

    def _forms(self) -> Iterator[str]:
        start = self.scorer.start(LANES)
        for key, array in start.items():
            if not (
                isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and array.shape[:1] == (LANES,)
            ):
                yield f"the state's '{key}' must be a numeric array with one row for each lane"
        layout = _layout(start)
        state, scores = self.scorer.update(start, self.x.copy())
        if np.shape(scores) != (LANES, POINTS):
            yield "`update` must return one score for each lane and point"
        if np.isnan(scores).any():
            yield "a score is NaN; score 0 where the chart cannot judge yet"
        others = [
            self.scorer.prime(self.x.copy()),
            self.scorer.update(self.scorer.start(LANES), self.x[:, :1].copy())[0],
        ]
        others += [self.scorer.restart(_copy(state))] if self.scorer.restarts else []
        if any(_layout(other) != layout for other in (state, *others)):
            yield "the state must keep the size and types that `start` gave it"

    def _purity(self) -> Iterator[str]:
        scorer, limits = self.scorer, np.ones(LANES)
        before = scorer.update(scorer.start(LANES), self.x[:, :70].copy())[0]
        if not _same(*(scorer.update(_copy(before), self.x[:, 70:90].copy())[1] for _ in range(2))):
            yield "the scorer remembers something outside its state"
        for method in (scorer.update, scorer.explain, lambda state, x: scorer.watch(state, x, limits)):
            state, x = _copy(before), self.x[:, 70:90].copy()
            method(state, x)
            if not (_same(x, self.x[:, 70:90]) and all(_same(state[key], before[key]) for key in before)):
                yield "a method changes its arguments"

    def _batches(self, scores: Floats) -> Iterator[str]:
        state, saved, parts, resumed = self.scorer.start(LANES), self.scorer.start(LANES), [], []
        for first, end in itertools.pairwise([0, 1, 2, 5, 12, 61, 62, 63, 130, POINTS]):
            state, part = self.scorer.update(state, self.x[:, first:end])
            parts.append(part)
        if not _same(np.hstack(parts), scores) or not _same(self._scores(np.asfortranarray(self.x)), scores):
            yield "the scores depend on how the points are cut into batches"
        for scorer, x in zip((self.scorer, self.twin), np.array_split(self.x, 2, axis=1), strict=True):
            saved, part = scorer.update(unpack(pack({}, saved))[1], x)
            resumed.append(part)
        if not _same(np.hstack(resumed), scores):
            yield "the state does not survive saving and loading into a scorer that is bound anew"

    def _lanes(self, scores: Floats) -> Iterator[str]:
        state = self.scorer.update(self.scorer.start(LANES), self.x[:, :100])[0]
        for lanes in (np.array([3]), np.arange(MANY_LANES)[::-1] % LANES):
            if not _same(
                self.scorer.update(take_lanes(state, lanes), self.x[lanes, 100:])[1], scores[lanes, 100:]
            ):
                yield "a lane's scores depend on the other lanes"
        # Monitors that began at different times share an update, too.
        put_lanes(state := _copy(state), slice(0, 1), self.scorer.start(1))
        mixed = self.scorer.update(state, self.x[:, 100:])[1]
        if not _same(mixed, np.vstack([self._scores(self.x[:1, 100:]), scores[1:, 100:]])):
            yield "a lane's scores depend on how far the other lanes have come"

    def _verdicts(self, scores: Floats) -> Iterator[str]:
        scorer = self.scorer
        if not _same(scorer.explain(scorer.start(LANES), self.x)[1].score, scores):
            yield "`explain` and `update` give different scores"
        limits = np.quantile(scores, 0.6, axis=1, method="lower") + 1e-6
        state, expected = scorer.start(LANES), []
        for t in range(POINTS):
            state, score = scorer.update(state, self.x[:, t : t + 1])
            expected.append(score)
            if scorer.restarts and (over := score[:, 0] > limits).any():
                put_lanes(state := _copy(state), over, scorer.restart(take_lanes(state, over)))
        state, first = scorer.watch(scorer.start(LANES), self.x[:, :100], limits)
        second = scorer.watch(state, self.x[:, 100:], limits)[1]
        if not _same(np.hstack([first.score, second.score]), np.hstack(expected)):
            yield "`watch` does not score as `update` does with a `restart` after each signal"
