"""Independent rows: their process, and their moments where cells are missing."""

import numpy as np

from spcflow.core.arrays import Floats
from spcflow.core.joint_process import JointProcess, inverse_root

_ROUNDS = 8


def independent_process(
    fields: tuple[str, ...], means: Floats, deviations: Floats, correlation: Floats
) -> JointProcess:
    tags = len(fields)
    dynamics, ones = np.zeros((5, tags, tags)), np.ones(tags)
    dynamics[0] = -np.eye(tags)
    return JointProcess(
        fields=fields,
        means=means,
        deviations=deviations,
        correlation=correlation,
        intercept=0 * ones,
        dynamics=dynamics,
        covariance=correlation,
        beats=np.ones(tags, np.int64),
        carries=np.zeros(tags, np.int64),
        tails=0 * ones,
        tail_scales=ones,
        residual_scales=ones,
        level_scales=ones,
    )


def moments(values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The means, deviations and correlation, by the EM algorithm; and the standardised rows, filled in."""
    centre, scale, missing = np.nanmean(values, axis=0), np.nanstd(values, axis=0), np.isnan(values)
    z, extra = np.nan_to_num((values - centre) / scale), np.zeros((len(centre),) * 2)
    for _ in range(_ROUNDS if missing.any() else 0):
        mean, root = z.mean(axis=0), inverse_root(np.cov(z.T) + extra / len(z))
        precision, extra = root @ root, 0 * extra
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            gone = missing[row]
            covariance = np.linalg.inv(precision[np.ix_(gone, gone)])
            z[row, gone] = mean[gone] - covariance @ precision[np.ix_(gone, ~gone)] @ (z[row] - mean)[~gone]
            extra[np.ix_(gone, gone)] += covariance
    mean, covariance = z.mean(axis=0), np.cov(z.T) + extra / len(z)
    deviation = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(deviation, deviation)
    return centre + scale * mean, scale * deviation, (correlation + correlation.T) / 2, (z - mean) / deviation
