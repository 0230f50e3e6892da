"""`${VAR}` and `${VAR:-default}`, filled in after parsing so that a value can never become structure."""

import re
from collections.abc import Mapping
from typing import Any

from spcflow.spec.document import Document, Location

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?")


class Variables:
    """Fills a document's values, and remembers what came from the environment, as it may be secret."""

    def __init__(self, document: Document, environment: Mapping[str, str]) -> None:
        self._document = document
        self._environment = environment
        self._used: list[tuple[Location, str]] = []
        self.unfilled: set[Location] = set()

    def fill(self, node: Any, location: Location = ()) -> Any:
        if isinstance(node, dict):
            return {key: self.fill(value, (*location, key)) for key, value in node.items()}
        if isinstance(node, list):
            return [self.fill(item, (*location, position)) for position, item in enumerate(node)]
        if isinstance(node, str):
            return _REFERENCE.sub(lambda reference: self._value(reference, location), node)
        return node

    def _value(self, reference: re.Match[str], location: Location) -> str:
        name, default = reference.groups()
        if reference[0] == "$${":
            return "${"
        if name and (self._environment.get(name) or (default is None and name in self._environment)):
            self._used.append((location, name))
            return self._environment[name]
        if default is not None:
            return default
        if name:
            message, cure = f"the variable {name} is not set", f"Set it, or write ${{{name}:-default}}."
        else:
            message, cure = (
                "'${' starts no variable",
                "Write ${NAME}, ${NAME:-default}, or $${ for the signs.",
            )
        self._document.faults.append(self._document.fault(location, message, cure))
        self.unfilled.add(location)
        return reference[0]

    def conceal(self, text: str, location: Location) -> str:
        """A message about a block, with the variables' names in place of any of their values."""
        for used_at, name in self._used:
            if used_at[: len(location)] == location and (value := self._environment[name]):
                text = re.sub(rf"(?<!\w){re.escape(value)}(?!\w)", f"${{{name}}}", text)
        return text
