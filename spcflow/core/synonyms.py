"""What textbooks, Minitab and qcc call things, and how a spec says the same. They only ever word a cure."""

import re
from collections.abc import Collection

_CHARTS = {
    "individuals individual i x xbarone xone": "Use 'i_mr', or 'shewhart' for the individuals chart alone.",
    "imr xmr individualsmovingrange": "Use 'i_mr'.",
    "mr": "Use 'moving_range', or 'i_mr' to have it under the individuals chart.",
    "r": "Use 'range', or 'xbar_r' to have it under the X-bar chart.",
    "s sd": "Use 'stdev', or 'xbar_s' to have it under the X-bar chart.",
    "s2": "Use 'variance'.",
    "xbarr xbarrange": "Use 'xbar_r'.",
    "xbars xbarstdev": "Use 'xbar_s'.",
    "mean means average": "Use 'xbar' for the means of subgroups.",
    "laney laneyp pprime": "Use '{type: p, laney: true}'.",
    "laneyu uprime": "Use '{type: u, laney: true}'.",
}

# Each has the key of the block in which the cure makes sense.
_KEYS = (
    ("usl upperspec upperspeclimit", "upper", "Call it 'upper'."),
    ("lsl lowerspec lowerspeclimit", "lower", "Call it 'lower'."),
    (
        "usl lsl upperspec lowerspec upperspeclimit lowerspeclimit spec specs speclimits specification "
        "specificationlimits",
        "tolerance limit",
        "Specification limits are the monitor's 'tolerance: {lower: 73.95, upper: 74.05}'.",
    ),
    (
        "ucl lcl cl center centre centerline centreline controllimits stddev historicalmean",
        "model limit",
        "Control limits come from the baseline. To set them, give the monitor "
        "'model: {type: iid, mean: 74, sigma: 0.01}' and the chart 'limit: 3'.",
    ),
    ("nsigmas sigmas sigma h decisioninterval", "limit", "Call it 'limit'. It is in standard deviations."),
    ("nsigmas sigmas limit", "chart", "The limit belongs to the chart: 'chart: {type: i_mr, limit: 3}'."),
    ("tests runrules runsrules", "rules", "Call it 'rules', such as 'rules: nelson'."),
    ("rules runrules runsrules", "chart", "Rules belong to the chart: 'chart: {type: i_mr, rules: nelson}'."),
    ("weight", "lambda", "Call it 'lambda'."),
    ("subgroupsize subgroups n", "subgroup", "Write 'subgroup: {size: 5}' or 'subgroup: {by: COLUMN}'."),
    ("samplesize sizes", "size", "Call it 'size': a number, or the column that has it."),
    (
        "phase1 phasei trial reference",
        "baseline",
        "Phase I is the 'baseline', such as 'baseline: {first: 125}'.",
    ),
    ("omit", "exclude", "Call it 'exclude', such as 'exclude: {from: 15, to: 15}'."),
)


def _plain(word: str) -> str:
    return re.sub(r"[\W_]", "", word.casefold())


def our_type(kind: str, name: str) -> str:
    """The cure for a plugin's type that is another tool's name for one of ours; else nothing."""
    plain = _plain(name).removesuffix("chart")
    return next((cure for names, cure in _CHARTS.items() if kind == "chart" and plain in names.split()), "")


def our_key(key: str, known: Collection[str]) -> str:
    """The same for a key, in a block that has the `known` keys."""
    fitting = (
        cure for names, ours, cure in _KEYS if _plain(key) in names.split() and {*ours.split()} & {*known}
    )
    return next(fitting, "")
