"""scipy's `lfilter`, without importing `scipy.signal`, which takes longer than most runs."""

import importlib.machinery
import importlib.util
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcflow.core.arrays import Floats

_EXTENSION = "scipy.signal._sigtools"


@cache
def _kernel() -> Callable[..., Any]:
    """The compiled loop behind `lfilter`. It is private to scipy, so it is checked before it is trusted."""
    try:
        import scipy

        found = importlib.machinery.PathFinder.find_spec(
            _EXTENSION, [str(Path(scipy.__file__).parent / "signal")]
        )
        assert found is not None
        assert found.loader is not None
        if (module := sys.modules.get(_EXTENSION)) is None:
            module = importlib.util.module_from_spec(found)
            found.loader.exec_module(module)
        kernel: Callable[..., Any] = module._linear_filter
        if kernel(np.array([1.0, 1]), np.array([1.0, -2]), np.ones(2), -1, np.ones(1))[0].tolist() == [2, 6]:
            return kernel
    except (AssertionError, AttributeError, ImportError, TypeError, ValueError):
        pass
    from scipy.signal import lfilter

    public: Callable[..., Any] = lfilter
    return public


def recurse(numerator: ArrayLike, denominator: ArrayLike, x: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """Filter along the last axis, on from `memory`. Returns the output and the new memory.

    Both polynomials have the same length, of at least 2.
    """
    output, memory = _kernel()(np.asarray(numerator, float), np.asarray(denominator, float), x, -1, memory)
    return output, memory
