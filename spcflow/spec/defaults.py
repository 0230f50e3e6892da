"""How `defaults` and a monitor's own keys combine."""

from typing import Any

_RIVALS = ({"field", "fields"}, {"arl0", "false_alarm", "false_alarm_every"})


def with_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The monitor's keys win. `design` merges key by key, as do a `model` and a `chart` of the same type."""
    merged = _overlay(own, defaults)
    for key in ("design", "model", "chart"):
        ours, theirs = own.get(key), defaults.get(key)
        if isinstance(theirs, str):
            theirs = {"type": theirs}
        if not isinstance(ours, dict) or not isinstance(theirs, dict):
            continue
        if "type" not in theirs or ours.get("type", theirs["type"]) == theirs["type"]:
            merged[key] = _overlay(ours, theirs)
    return merged


def _overlay(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    displaced = {key for rivals in _RIVALS if rivals & own.keys() for key in rivals}
    return {key: value for key, value in defaults.items() if key not in displaced} | own
