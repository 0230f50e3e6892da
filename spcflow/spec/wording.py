"""pydantic's errors, in the words of someone who edits YAML."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from spcflow.core.errors import did_you_mean
from spcflow.core.options import Options, Plugin
from spcflow.core.synonyms import our_key
from spcflow.registry import KINDS, Registry
from spcflow.spec.document import Location

_EXPECTED = {
    "float": "a number, written with a decimal point, such as 0.5 or 1e-3",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "a single value, not a list or a block",
    "path": "a path",
    "tuple": "a list, such as [a, b]",
    "list": "a list, such as [a, b]",
    "dict": "a block of keys and values",
    "model": "a block of keys and values",
}


class Complaint(NamedTuple):
    """A fault that has a place among the keys, but no line yet."""

    location: Location
    message: str
    cure: str = ""


def complaints(error: ValidationError, root: type[Options], data: Any, registry: Registry) -> list[Complaint]:
    """One complaint for each faulty place in `data`, which `root` has refused."""
    found: dict[Location, Complaint] = {}
    for details in error.errors(include_url=False):
        location, fields = _follow(details, root, data, registry)
        # Each member of a union complains; the one that got past the type says most.
        if location not in found or not details["type"].endswith("_type"):
            found[location] = Complaint(location, *_word(details, fields))
    return [complaint for complaint in found.values() if not _is_echo(complaint, found)]


def _is_echo(complaint: Complaint, found: dict[Location, Complaint]) -> bool:
    """Whether this only says that a list is short or of the wrong kind because of a fault inside it."""
    depth = len(complaint.location)
    return complaint.message.startswith(("needs at least", "should be")) and any(
        len(other) > depth and other[:depth] == complaint.location for other in found
    )


def _follow(
    details: ErrorDetails, root: type[Options], node: Any, registry: Registry
) -> tuple[Location, dict[str, FieldInfo]]:
    """The error's location without pydantic's own labels, and the keys of the block that it lies in."""
    location: Location = ()
    block: type[Options] | None = root
    fields: dict[str, FieldInfo] = {}
    named_entries = False
    for position, part in enumerate(details["loc"], 1):
        present = part in node if isinstance(node, dict) else isinstance(node, list) and isinstance(part, int)
        if not present and not (details["type"] == "missing" and position == len(details["loc"])):
            continue
        location += (part,)
        if isinstance(part, str) and not named_entries:
            fields = _keys(block, node, registry)
            kinds = list(_types_in(fields[part].annotation)) if part in fields else []
            block = next((kind for kind in kinds if issubclass(kind, Options)), None)
            named_entries = dict in kinds
        else:
            named_entries = False
        node = node[part] if present else None
    return location, fields


def _keys(block: type[Options] | None, node: Any, registry: Registry) -> dict[str, FieldInfo]:
    if block is not None and issubclass(block, Plugin) and block in KINDS and isinstance(node, dict):
        block = registry.installed(block).get(str(node.get("type")))
    return {info.alias or name: info for name, info in block.model_fields.items()} if block else {}


def _types_in(annotation: Any) -> Iterator[type]:
    origin = get_origin(annotation) or annotation
    if isinstance(origin, type):
        yield origin
    for argument in get_args(annotation):
        yield from _types_in(argument)


def _word(details: ErrorDetails, fields: dict[str, FieldInfo]) -> tuple[str, str]:
    kind, context = details["type"], details.get("ctx", {})
    key = str(details["loc"][-1]) if details["loc"] else ""
    if kind == "extra_forbidden":
        cure = "Put a space after the colon." if ":" in key else our_key(key, fields)
        return "unknown key", cure or did_you_mean(key, fields)
    if kind == "missing":
        return "is required", f"Add it: {fields[key].description}" if key in fields else "Add it."
    if kind == "literal_error" and isinstance(details["input"], str):
        choices = re.findall(r"'([^']*)'", context["expected"])
        return f"'{details['input']}' is not allowed", did_you_mean(details["input"], choices)
    if kind == "too_short":
        return f"needs at least {context['min_length']} item(s)", ""
    expected = _EXPECTED.get(kind.partition("_")[0])
    if expected and kind.endswith(("_type", "_parsing", "_from_float", "_number")):
        return f"should be {expected}", ""
    return re.sub(r"^(Value error, |Assertion failed, |Input )", "", details["msg"]), ""
