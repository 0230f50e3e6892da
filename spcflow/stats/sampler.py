"""Draws the points of a simulated process, many independent lanes at once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, singledispatch

import numpy as np

from spcflow.core.arrays import Floats, Ints, State, take_lanes
from spcflow.core.errors import DesignError
from spcflow.core.filter import Filter
from spcflow.core.points import Points
from spcflow.core.process import Counts, Process, Setting
from spcflow.core.shift import Shift
from spcflow.stats.counts import count_table, draw_counts, sample_sizes, shifted_rates
from spcflow.stats.noise import Noise, shocks_from


def check_shift(setting: Setting, shift: Shift) -> None:
    """Raise `DesignError` if this process cannot change in that way."""
    wandering = setting.process.wandering
    if shift.through not in ("mean", "noise"):
        return
    if wandering is None:
        raise DesignError(
            f"a variance shift through the {shift.through} needs an ar1_noise model",
            cure="Change the model, or remove 'through'.",
        )
    untouched = 1 - wandering.psi if shift.through == "mean" else wandering.psi
    if shift.size < untouched:
        raise DesignError(
            f"the {shift.through} alone cannot bring the variance below {untouched:.3g} of what it was",
            cure="Raise the shift's size.",
        )


def sampler_of(setting: Setting, lanes: int, noise: Noise) -> Sampler:
    """The sampler that suits the setting's process."""
    return process_sampler(setting.process, setting, lanes, noise)


@singledispatch
def process_sampler(process: Process, setting: Setting, lanes: int, noise: Noise) -> Sampler:
    """`sampler_of` for an ARIMA process or counts. Another type of process registers its own."""
    if process.counts:
        return _CountSampler(setting, lanes, noise, process.counts)
    return Sampler(setting, lanes, noise)


class Sampler:
    """Lanes of one process, which start at its mean and are in control until a shift is injected.

    Get one from `sampler_of`. A filter runs only when a chart reads its output, so read the same
    attributes of every draw.
    """

    def __init__(self, setting: Setting, lanes: int, noise: Noise) -> None:
        if setting.sampling.apart and not setting.process.stationary:
            raise DesignError(
                "subgroups of an integrated process are never independent of each other",
                cure="Remove 'apart', or use a stationary model.",
            )
        self.setting, self.noise = setting, noise
        self.lanes: Ints = np.arange(lanes)
        self._state: State = {}
        self._drawn = 0
        self._shifts: list[tuple[Shift, int, float]] = []
        self._whitened = np.zeros(setting.process.whitening.order)

    def inject(self, shift: Shift, after: int = 0, lasts: float = math.inf) -> None:
        """Begin a shift `after` so many more samples (before now, if negative), for `lasts` samples."""
        check_shift(self.setting, shift)
        self._shifts.append((shift, self._drawn + after, lasts))

    def keep(self, rows: Ints) -> None:
        """Go on with only these rows."""
        self.lanes, self._state = self.lanes[rows], take_lanes(self._state, rows)

    def copy_pasts(self, rows: Ints) -> None:
        """Give row `i` the past of `rows[i]`. Its random numbers stay its own."""
        self._state = take_lanes(self._state, rows)

    def draw(self, length: int) -> Points:
        """The next `length` points of every lane."""
        samples = length * (self.setting.sampling.subgroup or 1)
        change = self._change(samples)
        self._drawn += samples
        return self._points(change)

    def _points(self, change: _Change) -> Points:
        process, sampling = self.setting.process, self.setting.sampling
        if sampling.apart and sampling.subgroup:
            return self._apart(sampling.subgroup, change)
        errors = self._errors(change)
        if self._shifts:
            self._whitened, signature = process.whitening.run(self._whitened, change.mean / process.sigma)
            errors = errors + signature
        return _Consecutive(self.setting, errors, self._state)

    def _change(self, samples: int) -> _Change:
        change = _Change(np.zeros(samples), {})
        for shift, begins, lasts in self._shifts:
            age = self._drawn - begins
            first = min(max(-age, 0), samples)
            last = max(int(min(samples, lasts - age)), first)
            if shift.type == "variance":
                ratios = change.variance.setdefault(shift.through or "innovations", np.ones(samples))
                ratios[first:last] *= shift.size
            else:
                change.mean[first:last] += self._path(shift, last - first, age + first)
        return change

    def _path(self, shift: Shift, length: int, skip: int) -> Floats:
        return shift.path(self.setting.process, length, skip)

    def _shocks(self, samples: int) -> Floats:
        return shocks_from(self.noise.normal(self.lanes, samples), self.setting.process.shocks)

    def _errors(self, change: _Change) -> Floats:
        """Standardised forecast errors, before any shift of the mean."""
        errors = self._two_part_errors(change) if change.in_parts else self._shocks(len(change.mean))
        ratios = change.variance.get("innovations")
        return errors if ratios is None else errors * np.sqrt(ratios)

    def _two_part_errors(self, change: _Change) -> Floats:
        """`e = m + noise`, where the forecast misses the wandering mean by `m`, with
        `m[t] = theta m[t-1] - (phi - theta) noise[t-1] + step[t]`. In control, `m` is independent of
        the past, which is how it is first drawn.
        """
        process = self.setting.process
        phi, theta, scale = sum(process.phi), sum(process.theta), (process.deviation / process.sigma) ** 2
        wander, white = (scale * part for part in change.parts(process))
        if "miss" not in self._state:
            usual_wander, usual_white = _Change(np.zeros(1), {}).parts(process)
            carried = np.maximum(1 - scale * (usual_white + usual_wander * (1 - phi**2)), 0)
            self._state["miss"] = np.sqrt(carried) * self.noise.normal(self.lanes, 1)
        pairs = self._shocks(2 * len(change.mean))
        steps, noise = pairs[:, ::2] * np.sqrt(wander * (1 - phi**2)), pairs[:, 1::2] * np.sqrt(white)
        ahead = Filter((0.0, 1.0), (1.0, -theta))
        self._state["miss"], carry = ahead.run(self._state["miss"], theta * steps - (phi - theta) * noise)
        return np.asarray(carry + steps + noise)

    def _apart(self, width: int, change: _Change) -> Points:
        """Each subgroup is a stretch of the stationary process, forecast from its own samples alone."""
        process, shape = self.setting.process, (len(self.lanes), -1, width)
        lags = np.abs(np.subtract.outer(np.arange(width), np.arange(width)))
        root = np.linalg.cholesky(process.autocorrelation(width - 1)[lags])
        if change.in_parts:
            wander, white = (np.sqrt(part).reshape(-1, width) for part in change.parts(process))
            pairs = self._shocks(2 * len(change.mean))
            mean = pairs[:, ::2].reshape(shape) @ np.linalg.cholesky(sum(process.phi) ** lags).T
            members = wander * mean + white * pairs[:, 1::2].reshape(shape)
        else:
            members = self._errors(change).reshape(shape) @ root.T
        members = members + change.mean.reshape(-1, width) / process.deviation
        means = members.mean(axis=2)
        return _Drawn(
            residuals=members @ np.linalg.inv(root).sum(axis=0) / math.sqrt(width),
            observations=means,
            forecasts=np.broadcast_to(0.0, means.shape),
            values=process.mean + process.deviation * means,
            sizes=np.broadcast_to(float(width), means.shape),
            members=members,
        )


class _CountSampler(Sampler):
    """Independent counts. A shift changes their rate or, if it is of the variance, their dispersion."""

    def __init__(self, setting: Setting, lanes: int, noise: Noise, counts: Counts) -> None:
        super().__init__(setting, lanes, noise)
        self._counts = counts

    def _path(self, shift: Shift, length: int, skip: int) -> Floats:
        return shifted_rates(self.setting, shift, length, skip) - self._counts.rate

    def _points(self, change: _Change) -> Points:
        process, counts, random = self.setting.process, self._counts, self.noise.generator
        shape, choices = (len(self.lanes), len(change.mean)), sample_sizes(self.setting)
        places = random.integers(len(choices), size=shape) if len(choices) > 1 else np.broadcast_to(0, shape)
        sizes = choices[places] if len(choices) > 1 else np.broadcast_to(choices, shape)
        rates = np.clip(counts.rate + change.mean, 0.0, 1.0 if counts.family == "binomial" else np.inf)
        ratios = change.variance.get("innovations", np.ones(shape[1]))
        dispersions, table = np.maximum(counts.dispersion * ratios, 1.0), None
        if self.noise.tabled and len(rates) and not (np.ptp(rates) or np.ptp(ratios)):
            table = count_table(counts, float(rates[0]), tuple(choices.tolist()), float(dispersions[0]))
        # Lanes are adjacent in memory, as for measurements.
        values = table.draw(random, places.T).T if table else np.empty(shape)
        for dispersion in () if table else np.unique(dispersions):
            at = dispersions == dispersion
            values[:, at] = draw_counts(random, counts, rates[at], sizes[:, at], float(dispersion))
        means, deviations = process.mean * choices, process.sigma * np.sqrt(choices)
        if len(choices) > 1:
            means, deviations = means[places], deviations[places]
        standard = (values - means) / deviations
        return _Drawn(standard, standard, np.broadcast_to(0.0, shape), values, sizes, standard[..., None])


@dataclass(frozen=True)
class _Change:
    """For each sample: what is added to it (or to its rate), and variance ratios by where they enter."""

    mean: Floats
    variance: dict[str, Floats]

    @property
    def in_parts(self) -> bool:
        return "mean" in self.variance or "noise" in self.variance

    def parts(self, process: Process) -> tuple[Floats, Floats]:
        """The variances of the wandering mean and of the noise, over the in-control process's."""
        psi, unchanged = process.wandering.psi if process.wandering else 1.0, np.ones(len(self.mean))
        wander, white = (
            self.variance.get("mean", unchanged) - 1 + psi,
            self.variance.get("noise", unchanged) - psi,
        )
        return np.maximum(wander, 0.0), np.maximum(white, 0.0)


@dataclass(frozen=True)
class _Drawn:
    residuals: Floats
    observations: Floats
    forecasts: Floats
    values: Floats
    sizes: Floats
    members: Floats


class _Consecutive:
    """Points that follow from the forecast errors of consecutive samples."""

    def __init__(self, setting: Setting, errors: Floats, state: State) -> None:
        self._process, self._width = setting.process, setting.sampling.subgroup or 1
        self._errors, self._state = errors, state

    def _filtered(self, key: str, response: Filter) -> Floats:
        """`[lanes, time, width]`, on the scale of the observations."""
        memory = self._state.get(key, np.zeros((len(self._errors), response.order)))
        scaled = response * (self._process.sigma / self._process.deviation)
        self._state[key], output = scaled.run(memory, self._errors)
        return output.reshape(len(output), -1, self._width)

    @cached_property
    def residuals(self) -> Floats:
        if self._width == 1:
            return self._errors
        groups = self._errors.reshape(len(self._errors), -1, self._width)
        return np.asarray(groups @ np.full(self._width, self._width**-0.5))

    @cached_property
    def members(self) -> Floats:
        return self._filtered("members", self._process.shaping)

    @cached_property
    def observations(self) -> Floats:
        if self._width == 1:
            return self.members[..., 0]
        return np.asarray(self.members @ np.full(self._width, 1 / self._width))

    @cached_property
    def forecasts(self) -> Floats:
        """`(shaping(B) - 1) / B` of the errors."""
        numerator, denominator = self._process.shaping.padded()
        ahead = Filter(tuple((numerator - denominator)[1:]) or (0.0,), tuple(denominator))
        return self._filtered("forecasts", ahead)[..., -1]

    @cached_property
    def values(self) -> Floats:
        return self._process.mean + self._process.deviation * self.observations

    @property
    def sizes(self) -> Floats:
        return np.broadcast_to(float(self._width), self.residuals.shape)
