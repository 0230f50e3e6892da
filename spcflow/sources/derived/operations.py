"""All that an expression can do. Each operation takes and gives an array with a value for each row."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from spcflow.core.arrays import Floats

HOUR = 3600.0


class Function(NamedTuple):
    apply: Callable[..., Any]
    fewest: int = 1
    most: float = 1


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "negative": np.negative,
}
FUNCTIONS = {
    "abs": Function(np.abs),
    "sqrt": Function(np.sqrt),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "exp": Function(np.exp),
    "min": Function(lambda *values: reduce(np.minimum, values), 2, math.inf),
    "max": Function(lambda *values: reduce(np.maximum, values), 2, math.inf),
    "mean": Function(lambda *values: reduce(np.add, values) / len(values), 2, math.inf),
    "if": Function(np.where, 3, 3),
}
OVER_ROWS, OVER_TIME = ("diff", "lag"), ("rate", "slope")
"""The functions that need earlier rows. Their second argument is a number of rows, or a duration."""


@dataclass(frozen=True)
class Node:
    """An operation on other nodes, a `number`, or an `input`."""

    operation: str
    operands: tuple["Node", ...] = ()
    number: float = 0
    """A number's value, an input's place among the inputs, or a second argument; 0 for `rate` with none."""
    slot: int = -1
    """Its place in the memory, if it needs earlier rows."""


@dataclass
class Rows:
    """Successive rows of one series, and what is remembered of those before."""

    inputs: Floats
    """`[inputs, rows]`."""
    times: Floats = field(default_factory=lambda: np.empty(0))
    usual_span: float = 1.0
    """What a rate is per, if its expression does not say."""
    memory: list[list[float]] = field(default_factory=list)
    has_fallen: bool = False
    """Set if the argument of a `rate` fell."""


def evaluate(node: Node, rows: Rows) -> Floats:
    """NaN wherever an operand is missing, or the result is no finite number. It moves the memory on."""
    with np.errstate(all="ignore"):
        return _value(node, rows)


def _value(node: Node, rows: Rows) -> Floats:
    name, operands = node.operation, [_value(operand, rows) for operand in node.operands]
    if name == "number":
        return np.full(rows.inputs.shape[1], node.number)
    if name == "input":
        result = rows.inputs[int(node.number)]
    elif name in OVER_ROWS:
        result = _lagged(operands[0], int(node.number), rows.memory[node.slot])
        result = operands[0] - result if name == "diff" else result
    elif name in OVER_TIME:
        result = _slope(operands[0], rows.times, rows.memory[node.slot]) * (node.number or rows.usual_span)
        if name == "rate" and (fallen := result < 0).any():
            result[fallen], rows.has_fallen = math.nan, True
    else:
        result = np.asarray((OPERATORS.get(name) or FUNCTIONS[name].apply)(*operands), float)
        for operand in operands[:1] if name == "if" else operands:
            result[np.isnan(operand)] = math.nan
    return np.where(np.isinf(result), math.nan, result)


def _lagged(values: Floats, count: int, earlier: list[float]) -> Floats:
    known = np.concatenate([np.full(count - len(earlier), math.nan), earlier, values])
    earlier[:] = known[-min(count, len(earlier) + len(values)) :].tolist()
    return known[: len(values)]


def _slope(values: Floats, times: Floats, last: list[float]) -> Floats:
    """From the last value that was not missing, which `last` holds with its time."""
    slopes, known = np.full(len(values), math.nan), np.flatnonzero(~np.isnan(values + times))
    if len(known):
        value, time = last or (math.nan, math.nan)
        spans = np.diff(times[known], prepend=time)
        slopes[known] = np.diff(values[known], prepend=value) / np.where(spans > 0, spans, math.nan)
        last[:] = float(values[known[-1]]), float(times[known[-1]])
    return slopes
