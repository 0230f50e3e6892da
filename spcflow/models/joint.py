"""The models of several tags together."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spcflow.core.arrays import Floats
from spcflow.core.baseline import Baseline
from spcflow.core.errors import DataError, DesignError
from spcflow.core.joint_process import JointFit, JointModel, JointPoints, JointProcess, TagHabits
from spcflow.core.options import OneOrMore, Options
from spcflow.stats.joint import channels
from spcflow.stats.joint.cleaning import CleanBaseline, clean
from spcflow.stats.joint.estimation import KINDS, Regressions, fit_var
from spcflow.stats.joint.independent import independent_process, moments

FEWEST_ROWS = 50
"""With fewer, no autoregression can be cross-validated."""
ROWS_FOR_A_TAG = 8
_DECIMALS = 12

Table = list[list[float]]


class Observed(Options):
    """What a baseline showed of each tag. These names are a stored format."""

    rows: int = Field(description="The rows that were fitted.")
    longest_gaps: list[int] = Field(description="Each tag's most rows in a row with no value.")
    longest_repeats: list[int] = Field(description="Each tag's most rows in a row with one value.")
    drift: Table = Field(description="Each smoothed level's mean, deviation and degrees of freedom.")
    steady: dict[str, tuple[float, float]] = Field(description="The range of each tag that barely moved.")

    @classmethod
    def of(cls, baseline: CleanBaseline, held_out: JointPoints) -> Observed:
        return Observed(
            rows=held_out.process.rows or 0,
            longest_gaps=baseline.longest_gaps.tolist(),
            longest_repeats=baseline.longest_repeats.tolist(),
            drift=channels.level_calibration(held_out.levels[0]).tolist(),
            steady=baseline.steady,
        )

    def habits(self) -> TagHabits:
        arrays = (np.array(each) for each in (self.longest_gaps, self.longest_repeats, self.drift))
        return TagHabits(next(arrays), next(arrays), next(arrays), self.steady)


class Multinormal(JointModel):
    """Independent rows from a multivariate normal distribution, as the textbook charts assume.

    On a joint monitor, `iid` stands for it.
    """

    name: ClassVar[str] = "multinormal"
    independent: ClassVar[bool | None] = True

    fields: tuple[str, ...] = Field((), description="The tags, in order. By default, the monitor's fields.")
    mean: OneOrMore[float] = Field((), description="Each tag's mean, or one for all.")
    sigma: OneOrMore[float] = Field((), description="Each tag's standard deviation, or one for all.")
    correlation: Table | None = Field(
        None, description="The matrix, as a list of rows. With `mean` and `sigma`, the default is none."
    )
    fitted: Observed | None = Field(None, description="What the baseline showed. The design sets it.")

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        if bool(self.mean) != bool(self.sigma) or (self.correlation and not self.mean):
            raise ValueError("give both 'mean' and 'sigma', or leave the whole model to the baseline")
        if any(sigma <= 0 for sigma in self.sigma):
            raise ValueError("each 'sigma' must be above 0")
        if self.correlation is not None:
            square = all(len(row) == len(self.correlation) for row in self.correlation)
            matrix = np.array(self.correlation if square and self.correlation else [[0.0]])
            symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
            if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-8:
                raise ValueError(
                    "'correlation' must be symmetric and positive semidefinite, with 1 on its diagonal"
                )
        return self

    @property
    def given(self) -> bool:
        return bool(self.mean)

    def for_fields(self, fields: tuple[str, ...]) -> Multinormal:
        fields = self.fields or fields
        lengths = {len(self.mean), len(self.sigma)} - {1} | {len(self.correlation or fields)}
        if lengths != {len(fields)} or len(fields) < 2:
            raise DesignError(
                f"the model's parameters do not match its {len(fields)} fields",
                cure="Name two fields or more, without patterns, and give one value for each.",
            )
        return self.model_copy(update={"fields": fields})

    def fit(self, baseline: Baseline) -> JointFit:
        cleaned = clean(baseline, in_order=False)
        values = cleaned.values[~np.isnan(cleaned.values).all(axis=1)]
        rows, tags = values.shape
        if rows <= tags + 2:
            raise DataError(
                f"a baseline of {rows} rows cannot show how {tags} tags vary together",
                cure=f"Take at least {ROWS_FOR_A_TAG * tags} rows, or fewer fields.",
            )
        means, deviations, correlation, z = moments(values)
        model = Multinormal(
            fields=cleaned.fields,
            mean=tuple(means.tolist()),
            sigma=tuple(deviations.tolist()),
            correlation=correlation.round(_DECIMALS).tolist(),
        )
        process = replace(model.process(), rows=rows)
        # A new row lies further out than those that the moments were taken from.
        widened = z[None] * np.sqrt((rows + 1) / (rows - process.rank - 2))
        missing = np.where(np.isnan(values), np.nan, 0.0)
        held_out = JointPoints(
            process, widened @ process.whitener + missing, widened + missing, z[None], widened
        )
        model = model.model_copy(update={"fitted": Observed.of(cleaned, held_out)})
        return JointFit(model, (*cleaned.notes, *_too_short(rows, tags), *_autocorrelated(z)), held_out)

    def process(self) -> JointProcess:
        ones = np.ones(len(self.fields))
        correlation = np.eye(len(ones)) if self.correlation is None else np.array(self.correlation)
        process = independent_process(self.fields, ones * self.mean, ones * self.sigma, correlation)
        return replace(process, rows=self.fitted.rows) if self.fitted else process

    def habits(self) -> TagHabits:
        if self.fitted:
            return self.fitted.habits()
        tags = len(self.fields)
        return TagHabits(np.zeros(tags, np.int64), np.full(tags, 10**9), channels.known_levels(tags), {})


class VarFit(Options):
    """Every parameter of a sparse vector autoregression. These names are a stored format."""

    means: list[float] = Field(description="Of the tags.")
    deviations: list[float] = Field(description="Their standard deviations.")
    correlation: Table = Field(description="Their correlation matrix.")
    intercept: list[float] = Field(description="Of each tag's regression.")
    terms: list[tuple[int, str, int, float]] = Field(
        description="For each: the tag explained, the kind of term, its tag, and its coefficient."
    )
    noise: list[float] = Field(description="Each regression's residual deviation.")
    beats: list[int] = Field(description="Rows from one reading of each tag to its next.")
    carries: list[int] = Field(description="Rows through which a tag's value fills its empty cells.")
    tails: list[float] = Field(description="Each residual's degrees of freedom, or 0 if it is normal.")
    tail_scales: list[float] = Field(description="The scales of those t distributions.")
    residual_scales: list[float] = Field(description="Cross-validated deviations of the residuals.")
    level_scales: list[float] = Field(description="Cross-validated deviations of the levels.")
    observed: Observed = Field(description="What else the baseline showed.")


_AS_THEY_ARE = ("beats", "carries", "tails", "tail_scales", "residual_scales", "level_scales")


class Var(JointModel):
    """A sparse vector autoregression: each tag's change is regressed on the few terms that explain it.

    The terms are any tag's last value, its recent change at three speeds, an analyser's new reading, and the
    other tags' changes in the same row. On a joint monitor, `auto` stands for it.
    """

    name: ClassVar[str] = "var"
    independent: ClassVar[bool | None] = None

    fields: tuple[str, ...] = Field((), description="The tags that it models. The design sets them.")
    fitted: VarFit | None = Field(None, description="Its parameters. The design sets them.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.fields) != (len(self.fitted.means) if self.fitted else 0):
            raise ValueError("'fields' and 'fitted' come from a design together; give both or neither")
        return self

    @property
    def given(self) -> bool:
        return self.fitted is not None

    def fit(self, baseline: Baseline) -> JointFit:
        cleaned = clean(baseline)
        if (rows := int((~np.isnan(cleaned.values)).any(axis=1).sum())) - 5 * len(
            cleaned.starts
        ) < FEWEST_ROWS:
            fit = Multinormal().fit(baseline)
            note = (
                f"The rows are taken as independent, as {rows} are too few to show how one follows another."
            )
            return replace(fit, notes=(note, *fit.notes))
        process, regressions, held_out = fit_var(cleaned)
        kinds, sources, tags = np.nonzero(regressions.coefficients)
        fitted = VarFit(
            means=process.means.tolist(),
            deviations=process.deviations.tolist(),
            correlation=process.correlation.round(_DECIMALS).tolist(),
            intercept=regressions.intercept.tolist(),
            terms=sorted(
                (int(tag), KINDS[kind], int(source), float(regressions.coefficients[kind, source, tag]))
                for kind, source, tag in zip(kinds, sources, tags, strict=True)
            ),
            noise=regressions.noise.tolist(),
            observed=Observed.of(cleaned, held_out),
            **{key: getattr(process, key).tolist() for key in _AS_THEY_ARE},
        )
        notes = [*cleaned.notes, *_too_short(rows, process.tags), *_held(process)]
        return JointFit(Var(fields=cleaned.fields, fitted=fitted), tuple(notes), held_out)

    def process(self) -> JointProcess:
        fitted, tags = self.fitted, len(self.fields)
        assert fitted is not None
        coefficients = np.zeros((len(KINDS), tags, tags))
        for tag, kind, source, coefficient in fitted.terms:
            coefficients[KINDS.index(kind), source, tag] = coefficient
        shell = independent_process(
            self.fields, *map(np.array, (fitted.means, fitted.deviations, fitted.correlation))
        )
        arrays: dict[str, Any] = {key: np.array(getattr(fitted, key)) for key in _AS_THEY_ARE}
        shell = replace(shell, rows=fitted.observed.rows, **arrays)
        return Regressions(np.array(fitted.intercept), coefficients, np.array(fitted.noise)).put_in(shell)

    def habits(self) -> TagHabits:
        assert self.fitted is not None
        return self.fitted.observed.habits()


def _too_short(rows: int, tags: int) -> list[str]:
    if rows >= (needed := max(ROWS_FOR_A_TAG * tags, 100)):
        return []
    return [
        f"Warning: a baseline of {rows:,} rows is too short for {tags:,} tags, so false alarms may come "
        f"several times as often as promised. Take at least {needed:,} rows, or fewer fields."
    ]


def _autocorrelated(z: Floats) -> list[str]:
    correlations = (z[1:] * z[:-1]).sum(axis=0) / (z**2).sum(axis=0)
    if not (count := int((np.abs(correlations) > max(0.2, 4 / len(z) ** 0.5)).sum())):
        return []
    return [
        f"Warning: {count} of its tags are autocorrelated, which a model of independent rows ignores, so "
        "expect more false alarms. Remove 'model'."
    ]


def _held(process: JointProcess) -> list[str]:
    if not (count := int((process.beats > 1).sum())):
        return []
    return [f"{count} of its tags hold each value for several rows, so only their new readings are scored."]
