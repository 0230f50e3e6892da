"""What `joint: true` means for the rest of a monitor's keys."""

from typing import Any

from pydantic import TypeAdapter, ValidationError

from spcflow.core.joint_chart import JointChart
from spcflow.core.joint_process import JointModel
from spcflow.core.names import is_pattern

_SWITCH = TypeAdapter(bool)
_COUNTERPARTS = {"model": {"auto": "var", "iid": "multinormal"}, "chart": {"auto": "jump_spread_level"}}
_OF_ONE_TAG = {
    "transform": "Derive the field instead, as in derived: {name: log(tag)}.",
    "held": "It finds its held tags by itself.",
    "subgroup": "Average the rows with 'every' instead.",
    "stages": "Use 'by' for a field that names the recipe.",
    **dict.fromkeys(
        ["size", "tolerance", "adjust", "intervals", "costs"], "Give that to a monitor of the one tag."
    ),
}


def with_joint_defaults(block: object) -> object:
    """On a joint monitor, `auto` and `iid` stand for their counterparts for several tags."""
    try:
        if not isinstance(block, dict) or not _SWITCH.validate_python(block.get("joint") or False):
            return block
    except ValidationError:
        return block
    for key, names in _COUNTERPARTS.items():
        own = block.get(key) or "auto"
        own = {"type": own} if isinstance(own, str) else own
        if isinstance(own, dict) and isinstance(kind := own.get("type"), str):
            block = block | {key: own | {"type": names.get(kind, kind)}}
    return block


def check_joint(monitor: Any) -> None:
    """Raises `ValueError` where a monitor's keys are for one tag and it has several, or the reverse."""
    plugins = (monitor.model, JointModel), (monitor.chart, JointChart)
    if not monitor.joint:
        for plugin, base in plugins:
            if isinstance(plugin, base):
                raise ValueError(f"the {plugin.kind} '{plugin.name}' is for several tags; add 'joint: true'")
        return
    if len(monitor.fields) < 2 and not any(map(is_pattern, monitor.fields)):
        raise ValueError("'joint' needs 'fields': two names or more, or a pattern")
    for plugin, base in plugins:
        if not isinstance(plugin, base):
            others = "'iid'" if base is JointModel else "t2, mewma, mcusum or pca"
            raise ValueError(f"the {plugin.kind} '{plugin.name}' is for one tag; write 'auto', or {others}")
    for key, cure in _OF_ONE_TAG.items():
        if getattr(monitor, key) is not None:
            raise ValueError(f"'{key}' does not go with 'joint'. {cure}")
    if monitor.design.engine is not None:
        raise ValueError("the engines are for charts of one tag; remove 'design.engine'")
