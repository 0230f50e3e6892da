"""What people found of alarms: a verdict, a cause and an action.

These are lines of the audit, and the latest line stands. So a correction leaves a trace, and a cluster
carries them as it does any other line.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from spcflow.core.errors import InputError, did_you_mean
from spcflow.core.names import fold
from spcflow.runtime.store.database import Database

CHOICES = "choices"
"""The key of a fact: the `causes` and `actions` of the spec that last ran."""
NO_CHOICES: dict[str, list[str]] = {"causes": [], "actions": []}
NOTHING_FOUND = {"verdict": None, "cause": None, "action": None}
AUDIT_KEYS = {"verdict": "verdict", "cause": "cause", "action": "action_taken"}
"""A line of the audit has an `action` of its own."""

_LINES = (
    "SELECT document FROM audit WHERE monitor IN (SELECT value FROM json_each(?)) "
    "AND action IN ('verdict', 'cause') ORDER BY id"
)


def findings(database: Database, monitors: Iterable[str]) -> dict[str, dict[str, Any]]:
    """For each of these monitors' alarms that has any: its `verdict`, `cause` and `action`."""
    found: dict[str, dict[str, Any]] = defaultdict(NOTHING_FOUND.copy)
    for (document,) in database.rows(_LINES, json.dumps(sorted(set(monitors)))):
        line = json.loads(document)
        found[line["alarm"]] |= {key: line[name] or None for key, name in AUDIT_KEYS.items() if name in line}
    return dict(found)


def chosen(kind: str, text: str, choices: Mapping[str, Sequence[str]]) -> str:
    """A `cause` or an `action` as the spec spells it. An empty one takes back what was given before."""
    listed = choices[f"{kind}s"]
    if not text.strip():
        return ""
    if not listed:
        cure = f"Add '{kind}s: [...]' at its top level, and reload a daemon that is running."
        raise InputError(f"the spec lists no {kind}s to choose from", cure=cure)
    if spelled := next((each for each in listed if fold(each) == fold(text)), None):
        return spelled
    raise InputError(f"'{text}' is not among the spec's {kind}s", cure=did_you_mean(text, listed))
