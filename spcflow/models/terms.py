"""Seasonal and input terms: the part of a signal that the clock and other fields explain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self, cast

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from spcflow.core.arrays import Floats, Ints, State
from spcflow.core.filter import Filter
from spcflow.core.model import Effects
from spcflow.core.options import OneOrMore, Options, parse_duration

MAX_HARMONICS = 100
MAX_LAG = 10_000


class Season(Options):
    """A fixed cycle: `sum_k cos[k] cos(2 pi k t / period) + sin[k] sin(2 pi k t / period)`."""

    period: Annotated[float, Field(ge=2)] | str = Field(
        union_mode="left_to_right",
        description="Samples in a cycle, or a duration such as `1d`, which follows the samples' dates.",
    )
    harmonics: int | None = Field(
        None, ge=1, le=MAX_HARMONICS, description="How many sine waves shape it. The default is by BIC."
    )
    cos: OneOrMore[float] | None = Field(None, description="The weight of each harmonic's cosine.")
    sin: OneOrMore[float] | None = Field(None, description="The weight of each harmonic's sine.")

    @field_validator("period")
    @classmethod
    def _is_a_period(cls, period: float | str) -> float | str:
        if isinstance(period, str) and not (period[-1:] in "smnhdwy" and 0 < _seconds(period) < np.inf):
            raise ValueError("write 2 or more samples, or a duration such as 8h, 1d or 1w")
        return period

    @model_validator(mode="after")
    def _weights_agree(self) -> Self:
        sizes = {None if weights is None else len(weights) for weights in (self.cos, self.sin)}
        if sizes != {None} and len(sizes | {self.harmonics or len(self.cos or ())}) > 1:
            raise ValueError("give both 'cos' and 'sin', with one weight for each harmonic, or neither")
        return self

    @property
    def given(self) -> bool:
        return self.cos is not None

    @property
    def weights(self) -> list[float]:
        """In the order of `waves`."""
        return [weight for pair in zip(self.cos or (), self.sin or (), strict=True) for weight in pair]

    def cycles(self, index: Ints, times: Floats) -> Floats:
        """Cycles since sample 0, or since 1970."""
        return times / _seconds(self.period) if isinstance(self.period, str) else index / self.period

    def waves(self, index: Ints, times: Floats, harmonics: int) -> Floats:
        """The cosine and then the sine of each harmonic, a row each."""
        angles = 2 * np.pi * np.outer(np.arange(1, harmonics + 1), self.cycles(index, times) % 1)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(index))
        return np.where(np.abs(waves) < 1e-7, 0.0, waves)

    def effect(self, index: Ints, times: Floats) -> Floats:
        return _weighted(self.weights, self.waves(index, times, len(self.weights) // 2))


class Input(Options):
    """Another field's effect: `sum_j weights[j] (u[t - lags[j]] - center) / (1 - decay B)`."""

    lags: OneOrMore[Annotated[int, Field(ge=0, le=MAX_LAG)]] | None = Field(
        None, description="Samples by which the tag lags this input. The default is chosen by BIC."
    )
    weights: OneOrMore[float] | None = Field(None, description="The effect of one unit at each lag.")
    decay: Annotated[float, Field(gt=-1, lt=1)] | Literal["auto"] | None = Field(
        None,
        description="The share of the effect that carries over to the next sample, or `auto` to fit it. The "
        "default is 0 where lags or weights are given.",
    )
    center: float | None = Field(
        None, description="The value with no effect. The default is the baseline's mean; with weights, 0."
    )

    @model_validator(mode="after")
    def _weights_suit_lags(self) -> Self:
        if self.lags == () or self.weights == () or len(set(self.lags or ())) < len(self.lags or ()):
            raise ValueError("list at least one lag, and each only once")
        if self.lags and self.weights and len(self.lags) != len(self.weights):
            raise ValueError("give one of 'weights' for each of 'lags'")
        return self

    @property
    def given(self) -> bool:
        return self.weights is not None and self.decay != "auto"

    @property
    def delays(self) -> tuple[int, ...]:
        return self.lags or tuple(range(len(self.weights or ())))

    def start(self) -> Floats:
        """The field's latest values, then the last known forcing and the filter's memory."""
        return np.full(max(self.delays) + 2, np.nan)

    def respond(self, memory: Floats, field: Floats) -> tuple[Floats, Floats]:
        """The new memory, and the effect: NaN where one of the lags is missing."""
        past = np.concatenate([memory[:-2], field - (self.center or 0.0)])
        lagged = np.array([past[len(past) - lag - len(field) : len(past) - lag] for lag in self.delays])
        forcing = _weighted(self.weights or (), lagged)
        known, decay = np.isfinite(forcing), cast(float, self.decay or 0.0)
        last, carried = memory[-2:]
        if not decay or (np.isnan(last) and not known.any()):
            return np.append(past[len(field) :], [last, carried]), forcing
        first = 0
        if np.isnan(last):
            first = int(known.argmax())
            carried = decay * forcing[first] / (1 - decay)
        held = np.append(last, forcing)[np.maximum.accumulate(known * np.arange(1, len(forcing) + 1))][first:]
        after, forcing[first:] = Filter(denominator=(1.0, -decay)).run(np.array([carried]), held)
        return np.concatenate([past[len(field) :], held[-1:], after]), np.where(known, forcing, np.nan)


def _with_period(season: object) -> object:
    return season if isinstance(season, Mapping | Season) else {"period": season}


def _by_name(inputs: object) -> object:
    names = [inputs] if isinstance(inputs, str) else inputs
    if isinstance(names, list | tuple) and all(isinstance(name, str) for name in names):
        return {name: {} for name in names}
    return {k: {} if v is None else v for k, v in inputs.items()} if isinstance(inputs, Mapping) else inputs


Seasons = OneOrMore[
    Annotated[Season, BeforeValidator(_with_period, json_schema_input_type=Season | float | str)]
]
Inputs = Annotated[
    dict[str, Input],
    BeforeValidator(_by_name, json_schema_input_type=dict[str, Input | None] | list[str] | str),
]


class Terms(Effects):
    """The sum of fully given seasons and inputs."""

    def __init__(self, seasons: Sequence[Season], inputs: Mapping[str, Input]) -> None:
        self._seasons, self._inputs = seasons, inputs

    def start(self) -> State:
        return {f"input{k}": term.start()[None] for k, term in enumerate(self._inputs.values())}

    def update(
        self, state: State, index: Ints, times: Floats, inputs: Mapping[str, Floats]
    ) -> tuple[State, Floats]:
        total, state = np.zeros(len(index)), dict(state)
        if not len(index):
            return state, total
        for season in self._seasons:
            total += season.effect(index, times)
        for k, (name, term) in enumerate(self._inputs.items()):
            field = np.where(np.isfinite(inputs[name]), inputs[name], np.nan)
            memory, effect = term.respond(state[f"input{k}"][0], field)
            state[f"input{k}"] = memory[None]
            total += effect
        return state, total


def _seconds(duration: str) -> float:
    return cast(float, parse_duration(duration))


def _weighted(weights: Sequence[float], rows: Floats) -> Floats:
    # A matrix product would round differently in batches of different lengths.
    return sum((weight * row for weight, row in zip(weights, rows, strict=True)), np.zeros(rows.shape[1]))
