"""Monitors of the kinds that format 1 gained later: joint and staged ones, and further charts.

`python -m tests.compatibility.later_kinds FILE` freezes them. A released file is never made again.
"""

import sys
from pathlib import Path

import numpy as np

from spcflow.core.batch import Batch, lengthened
from tests.compatibility import runs
from tests.monitor.joint.unit import upset
from tests.monitor.rig import Rig

JOINT = {"fields": "*", "joint": True, "baseline": {"first": 200}}
ONE = {"field": "temp", "baseline": {"first": 200}, "model": "iid"}
MONITORS = {
    "joint": JOINT,
    "resampled": JOINT | {"every": 20},
    "adapting": JOINT | {"adapt": {"history": 300, "accept_after": 150}},
    "learning": JOINT | {"baseline": {"first": 630}},
    **{
        name: JOINT | {"chart": {"type": name, "limit": limit}}
        for name, limit in {"t2": 20, "mewma": 20, "mcusum": 12, "pca": 7}.items()
    },
    "staged": ONE | {"stages": {"at": [300, 590, 800]}, "chart": {"type": "shewhart", "limit": 3}},
    "run_sum": ONE | {"chart": {"type": "run_sum", "limit": 20}},
    "level_shift": ONE | {"chart": {"type": "level_shift", "window": 8, "limit": 5}},
    "i_mr": ONE | {"chart": {"type": "i_mr", "limit": 5}},
    **{
        name: ONE | {"subgroup": {"size": 4}, "chart": {"type": name, "limit": 5}}
        for name in ("xbar_r", "xbar_s")
    },
}
STOPPED_AT = 615 * 5 + 2
"""In an alarm, with a tag missing, and in the middle of a row."""


def cells(values):
    wide = Batch(
        tuple(values), np.array(list(values.values()), dtype=float), 10.0 * np.arange(len(values["temp"]))
    )
    return lengthened(wide)


def carry_on(monitors, saved, values):
    """The events and notices of the rest of the data."""
    rig = Rig(**monitors)
    rig.monitor_set, rig.saved = None, saved
    rig.restart(**monitors).feed(cells(values).take(slice(STOPPED_AT, None)))
    return [[e.monitor, e.type, e.index, e.id, e.ends] for e in rig.events], [n.action for n in rig.notices]


if __name__ == "__main__":
    tags = upset(900, size=12.0)
    tags["feed"][612:620] = np.nan
    values = {
        name: [None if np.isnan(x) else round(x, 4) for x in column.tolist()] for name, column in tags.items()
    }
    stopped = Rig(**MONITORS).feed(cells(values).take(slice(STOPPED_AT))).restart().saved
    events = carry_on(MONITORS, stopped, values)[0]
    runs.dump_json(
        {"monitors": MONITORS, "values": values, "saved": stopped, "events": events}, Path(sys.argv[1])
    )
