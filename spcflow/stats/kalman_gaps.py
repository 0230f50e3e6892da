"""The Kalman filter of one long series with scattered gaps, without a step for each sample.

The filter's gains depend only on where the gaps are, and settle soon after each. So the stretches that begin
at gaps are stepped side by side. With the gains known, the errors solve one banded triangular system.
"""

import numpy as np

from spcflow.core.arrays import Bools, Floats, State

SETTLED = 1e-10
"""Once its state's covariance is below this, the Kalman filter is the fixed whitening filter."""


def shifted(array: Floats) -> Floats:
    """Each lane's rows moved up by one, with zeros coming in."""
    moved = np.zeros_like(array)
    moved[:, :-1] = array[:, 1:]
    return moved


def next_covariance(ar: Floats, gain: Floats, before: Floats, missing: Bools) -> tuple[Floats, Floats]:
    """For each lane: the state's covariance after a sample, and the weight of that sample's error."""
    total = 1.0 + np.maximum(before[:, 0, :1], 0.0)
    moved = shifted(before) - ar[:, :, None] * before[:, :1, :]
    weight = (moved[:, :, 0] + gain) / total * ~missing[:, None]
    moved = moved.transpose(0, 2, 1)
    after = shifted(moved) - ar[:, :, None] * moved[:, :1, :]
    after += gain[:, :, None] * gain[:, None, :] - weight[:, :, None] * weight[:, None, :] * total[:, None]
    # Rounding leaves an asymmetric part, which the recursion would amplify.
    after = (after + after.transpose(0, 2, 1)) / 2
    return after * (np.abs(after).max(axis=(1, 2), keepdims=True) > SETTLED), weight


def run_across_gaps(
    ar: Floats, ma: Floats, state: State, x: Floats, settling: int, most_steps: int
) -> tuple[Floats, Floats] | None:
    """The forecasts and their variances, with `state` moved on; or None if that takes too many steps.

    `ar` and `ma` are one lane's. Gaps that are at most `settling` samples apart are one stretch.
    """
    from scipy.linalg.blas import dtbsv

    length, order, missing = len(x), len(ar), np.isnan(x)
    gaps = np.flatnonzero(missing)
    edges = np.r_[0, gaps]
    opens = np.diff(edges, prepend=-settling - 1) > settling
    places, last_gaps = edges[opens], edges[np.roll(opens, -1)]
    if (last_gaps - places).max() + settling > most_steps:
        return None
    # Column t has the weights of unknown t in the forecasts after it. The extra columns give the last state.
    band, variance = np.zeros((length + order, order + 1)), np.ones(length)
    for lag in np.flatnonzero(ma).tolist():
        band[:length, lag + 1] = ma[lag]
    covariance, last = np.zeros((len(places), order, order)), np.zeros((1, order, order))
    covariance[0], gain = state["covariance"][0], ma - ar
    for _ in range(most_steps):
        # A stretch that runs into the next gets there later, and so overwrites it.
        variance[places] = 1.0 + np.maximum(covariance[:, 0, 0], 0.0)
        covariance, weight = next_covariance(ar[None], gain[None], covariance, missing[places])
        band[places, 1:], places = ar + weight, places + 1
        last = covariance[places == length] if places[-1] == length else last
        goes_on = (places < length) & ((places <= last_gaps) | covariance.any(axis=(1, 2)))
        if not goes_on.all():
            places, last_gaps, covariance = places[goes_on], last_gaps[goes_on], covariance[goes_on]
        if not len(places):
            break
    else:
        return None
    # The unknown is a sample's error; or, where it is missing, its forecast negated.
    known = np.concatenate([x, np.zeros(order)])
    known[gaps] = 0.0
    right = known.copy()
    for lag in np.flatnonzero(ar).tolist():
        right[lag + 1 :] += ar[lag] * known[: -lag - 1]
    right[:order] -= state["forecast"][0]
    forecast = np.subtract(known, dtbsv(order, band.T, right, lower=1, diag=1, overwrite_x=1), out=known)
    state["forecast"], state["covariance"] = forecast[None, length:].copy(), last
    return forecast[:length], variance
