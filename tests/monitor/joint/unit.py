"""A simulated unit of five tags that move together, the last of them an analyser that holds for 4 rows."""

import numpy as np
from scipy.signal import lfilter

from spcflow.core.batch import Batch, lengthened
from tests.monitor.rig import wide

TAGS = ("feed", "level", "temp", "valve", "analyser")
JOINT = {"fields": "*", "joint": True, "baseline": {"first": 400}, "design": {"arl0": 1000, "guarantee": 0.9}}


def unit(rows=1000, seed=0):
    noise = np.random.default_rng(seed).standard_normal((6, rows))
    values = lfilter([0.6], [1, -0.8], 0.8 * noise[:5] + 0.6 * noise[5])
    values[4] = np.repeat(values[4, ::4], 4)[:rows]
    return dict(zip(TAGS, 50 + 2 * values, strict=True))


def upset(rows=1000, seed=0, tag="temp", size=8.0, span=slice(600, 700)):
    tags = unit(rows, seed)
    tags[tag][span] += size
    return tags


def timed(tags, labels=None):
    return wide(10.0 * np.arange(len(tags["feed"])), labels, **tags)


def one_by_one(tags, lag=0.0):
    """A message for each tag, the later ones `lag` seconds apart."""
    long = lengthened(timed(tags))
    return Batch(long.fields, long.values, long.times + lag * long.tags, tags=long.tags)


def told(rig):
    """Every event, as far as rounding leaves it the same whatever the batching."""
    return [
        (e.id, e.type, e.index, e.since, e.score and round(e.score, 3), e.message)
        for e in (*rig.events, *rig.warnings)
    ]
