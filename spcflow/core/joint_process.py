"""The in-control process of several tags together, and what a multivariate chart can read of it."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spcflow.core.arrays import Floats, Ints
from spcflow.core.baseline import Baseline
from spcflow.core.model import Fit, Model

# The first and the last are in the signature that `JointProcess` inherits, which tools resolve here.
from spcflow.core.process import Counts, Process, WanderingMean  # noqa: F401

SMOOTHING = (1.0, 0.3, 0.1)
"""The weights of the moving averages from which a tag's recent change is measured."""
LEVEL_RIDGE = 0.01
"""Added to the correlation's diagonal for `levels`, as a baseline shows its narrowest directions badly."""
LEAST_EIGENVALUE = 1e-6
"""Of a correlation matrix. Anything smaller is a copied or summed tag, and its rounding."""


def inverse_root(correlation: Floats) -> Floats:
    """The symmetric root, which whitens a row so that each entry still belongs mostly to its own tag."""
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors / np.sqrt(np.maximum(values, LEAST_EIGENVALUE)) @ vectors.T)


@dataclass(frozen=True, eq=False, kw_only=True)
class JointProcess(Process):
    """A vector autoregression of `z = (x - means) / deviations`. As a `Process`, it is one whitened residual.

    With rows as vectors, `z[t] = z[t-1] + intercept + sum(f[k] @ dynamics[k]) + e[t]`. The five `f` are
    `z[t-1]`; its distance from each moving average of `SMOOTHING`; and `z[t-1]` where that was a held tag's
    new reading.
    """

    fields: tuple[str, ...]
    means: Floats
    deviations: Floats
    correlation: Floats
    """Of the observations."""
    intercept: Floats
    dynamics: Floats
    covariance: Floats
    """Of the errors `e`."""
    beats: Ints
    """Rows from one reading of a tag to its next: above 1 for an analyser that holds its value."""
    carries: Ints
    """Rows through which a value stands, for a tag that is written only when it has a new reading."""
    tails: Floats
    """The degrees of freedom of each residual's t distribution, or 0 for a normal one."""
    tail_scales: Floats
    residual_scales: Floats
    level_scales: Floats
    """The last three are measured on rows that the fit had not seen."""
    rows: int | None = None
    """How many it was estimated from. None if it was given."""

    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def tags(self) -> int:
        return len(self.fields)

    @cached_property
    def independent(self) -> bool:
        """Whether no row tells anything of the next."""
        return bool((self.dynamics[0] == -np.eye(self.tags)).all() and not self.dynamics[1:].any())

    @cached_property
    def rank(self) -> int:
        """The tags, less those that are copies or sums of others."""
        return int((np.linalg.eigvalsh(self.correlation) > LEAST_EIGENVALUE).sum())

    @cached_property
    def whitener(self) -> Floats:
        return inverse_root(self.correlation)

    @cached_property
    def level_whitener(self) -> Floats:
        return inverse_root(self.correlation + LEVEL_RIDGE * np.eye(self.tags)) / self.level_scales

    def gaussian_twin(self) -> JointProcess:
        """The same process, if its fit were exact and its errors normal. Simulations draw from this."""
        ones = np.ones(self.tags)
        return replace(self, tails=0 * ones, tail_scales=ones, residual_scales=ones)


@dataclass(frozen=True, eq=False)
class JointPoints:
    """What a multivariate chart can read: arrays `[lanes, time, tags]`."""

    process: JointProcess
    residuals: Floats
    """Whitened forecast errors: in control, independent with mean 0 and variance 1.

    NaN where a tag has no new reading: it is missing, or an analyser is holding its value.
    """
    errors: Floats
    """Forecast errors over their standard deviations, still correlated. NaN where `residuals` is."""
    standardised: Floats
    """Each tag's distance from its mean, in its standard deviations. A missing one is estimated."""
    unseen: Floats | None = None
    """For a baseline: `standardised` as it would be, had the fit not seen these rows."""

    @cached_property
    def observations(self) -> Floats:
        """`standardised`, whitened: its squared length is Hotelling's T-squared."""
        return np.asarray(self.standardised @ self.process.whitener)

    @cached_property
    def levels(self) -> Floats:
        """As `observations`, but robust to a short baseline and to tags that are nearly copies."""
        return np.asarray(
            (self.standardised if self.unseen is None else self.unseen) @ self.process.level_whitener
        )


@dataclass(frozen=True)
class JointFit(Fit):
    """With the baseline as the model would see it, each part of it by a fit to the other parts."""

    held_out: JointPoints | None = None


class JointModel(Model):
    """How several tags behave together. Its baseline has each tag's column under `inputs`."""

    @abstractmethod
    def fit(self, baseline: Baseline) -> JointFit: ...

    @abstractmethod
    def process(self) -> JointProcess: ...

    def for_fields(self, fields: tuple[str, ...]) -> JointModel:
        """A given model, for the fields that a spec names."""
        return self

    @abstractmethod
    def habits(self) -> TagHabits:
        """What the baseline showed of each tag, beside the process."""


@dataclass(frozen=True, eq=False)
class TagHabits:
    """What tells a dead, a stuck or a displaced tag from one that behaves as it did in the baseline."""

    longest_gaps: Ints
    """Rows in a row with no value."""
    longest_repeats: Ints
    """Rows in a row with the same value."""
    drift: Floats
    """`[3, tags]`: the mean, standard deviation and degrees of freedom of each smoothed level."""
    steady: dict[str, tuple[float, float]]
    """The tags that barely moved and so are not in the process, each with its lowest and highest value."""
