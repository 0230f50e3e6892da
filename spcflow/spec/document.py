"""YAML as plain data in which every scalar is text, with the line of every key.

The tree is built from the parser's events, not by PyYAML's constructor, which would read `NO` as false,
`007` as 7 and `12:30` as 750, and would let a repeated key or an alias bomb through.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from spcflow.core.errors import Fault, SpecError

MAX_BYTES = 2_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 30

Location: TypeAlias = tuple[str | int, ...]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000]")
_QUOTED_OR_COMMENT = re.compile(r"\"[^\"]*\"|'[^']*'|(?:^|[ \t])#.*")
_CURES = (
    (r"^\s*\t", "Indent with spaces, not tabs."),
    (r"[{\[].*\$\{", 'Inside { } or [ ], put quotes around a variable: "${NAME}".'),
    (
        r":\s+\{[^{}:]*\}\s*[-+*/^<>=!]",
        'Put quotes around an expression that starts with a brace: "{a b} - c".',
    ),
    (r"[:,\[-]\s*[*@%`]", 'Put quotes around text that starts with a sign: "*_PV".'),
    (r'"[^"]*\\', "Write a Windows path in single quotes, or with forward slashes."),
)


@dataclass
class Document:
    """A parsed spec, and the faults that did not stop the parsing."""

    path: Path | None = None
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)
    faults: list[Fault] = field(default_factory=list)
    odd_spaces: list[Fault] = field(default_factory=list)
    """Spaces that YAML takes for letters. They are faults only if the spec has others, which they explain."""

    def line(self, location: Location) -> int | None:
        """The line of a key, or of the nearest block around it."""
        prefixes = (location[:length] for length in range(len(location), -1, -1))
        return next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)

    def fault(self, location: Location, message: str, cure: str = "") -> Fault:
        keys = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
        return Fault(f"{keys}: {message}" if keys else message, self.path, self.line(location), cure)


def read_document(path: Path) -> Document:
    """Raises `SpecError` if the file cannot be read or parsed."""
    text = _read_text(path)
    document = Document(path, odd_spaces=_odd_spaces(path, text))
    events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    try:
        _TreeBuilder(document, events).build()
    except yaml.YAMLError as error:
        raise SpecError([*document.odd_spaces, *document.faults, _syntax_fault(error, path, text)]) from None
    return document


def _odd_spaces(path: Path, text: str) -> list[Fault]:
    """Web pages and word processors put them in place of plain ones, and an editor shows no difference."""
    found = []
    for number, line in enumerate(text.split("\n"), 1):
        if space := _ODD_SPACE.search(_QUOTED_OR_COMMENT.sub("", line)):
            kind = (
                "no-break space" if space[0] in "\u00a0\u2007\u202f" else unicodedata.name(space[0]).lower()
            )
            found.append((number, f"a {kind} (U+{ord(space[0]):04X})"))
    if not found:
        return []
    (line_number, what), more = found[0], f", as have {len(found) - 1} later lines" * (len(found) > 1)
    cure = "Type a plain space in its place. Text copied from a web page or a document often has them."
    return [
        Fault(f"this line has {what}, which YAML does not take for a space{more}", path, line_number, cure)
    ]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(
            [Fault(f"cannot read the spec: {error.strerror}", path, cure="Check the path.")]
        ) from None
    if len(raw) > MAX_BYTES:
        cure = "Use 'defaults' and 'fields' patterns to shorten it."
        raise SpecError([Fault(f"the spec is larger than the limit of {MAX_BYTES:,} bytes", path, cure=cure)])
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(b"\0"), "utf-8-sig")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), unmarked)
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise SpecError([Fault("this is not UTF-8 text", path, line, "Save the spec as UTF-8.")]) from None


def _syntax_fault(error: yaml.YAMLError, path: Path, text: str) -> Fault:
    # The error's own text would quote the line, which may hold a secret.
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        control = re.search(r"[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        return Fault("not valid YAML: it holds a control character", path, line, "Remove it.")
    line = error.problem_mark.line + 1
    source = "".join(text.splitlines()[line - 1 : line])[:300]
    cure = next((cure for pattern, cure in _CURES if re.search(pattern, source)), None)
    opened = error.context_mark.line + 1 if error.context_mark else line
    cure = cure or f"Check the indentation, quotes and brackets from line {opened} on."
    return Fault(f"not valid YAML: {error.problem}", path, line, cure)


class _TreeBuilder:
    def __init__(self, document: Document, events: Iterator[Any]) -> None:
        self._document = document
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def build(self) -> None:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                first = next(self._events)
                if _is_null(first):
                    continue
                if () in self._document.lines:
                    raise self._refusal(event, "a spec is one YAML document", "Remove the second '---'.")
                self._document.lines[()] = first.start_mark.line + 1
                self._document.data = self._node(first, ())

    def _refusal(self, event: Any, message: str, cure: str) -> SpecError:
        fault = Fault(message, self._document.path, event.start_mark.line + 1, cure)
        return SpecError([*self._document.odd_spaces, *self._document.faults, fault])

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        if self._values > MAX_VALUES or depth > MAX_DEPTH:
            limit = f"{MAX_DEPTH} levels" if depth > MAX_DEPTH else f"{MAX_VALUES:,} values, aliases expanded"
            raise self._refusal(event, f"the spec is over the limit of {limit}", "Simplify it.")

    def _node(self, event: Any, location: Location) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, location)
        if event.tag not in (None, "!") and event.tag not in _STANDARD_TAGS:
            raise self._refusal(event, "YAML tags are not supported", "Put quotes around text with a '!'.")
        before = self._values
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, 1 + len(event.value) // 100, len(location))
            node = event.value
            if location[-1:] == ("path",) and event.implicit[0] and _ODD_SPACE.search(node[:1] + node[-1:]):
                self._document.faults += self._document.odd_spaces
        else:
            self._count(event, 1, len(location))
            node = (self._mapping if isinstance(event, yaml.MappingStartEvent) else self._sequence)(location)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - before
        return node

    def _alias(self, event: Any, location: Location) -> Any:
        if event.anchor not in self._anchors:
            cure = "Define the anchor above, or put quotes around a pattern that starts with '*'."
            raise self._refusal(event, "this alias has no finished anchor", cure)
        node, values = self._anchors[event.anchor]
        self._count(event, values, len(location))
        self._count(event, 0, len(location) + _depth(node))
        return node

    def _sequence(self, location: Location) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._document.lines[*location, len(items)] = event.start_mark.line + 1
            items.append(self._node(event, (*location, len(items))))
        return items

    def _mapping(self, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        lines = self._document.lines
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, line = self._node(event, (*location, "?")), event.start_mark.line + 1
            if not isinstance(key, str):
                raise self._refusal(event, "a key must be plain text", "Put quotes around it.")
            first = next(self._events)
            value = self._node(first, (*location, key if key not in own else f"{key} again"))
            if key in own:
                message = f"the key '{key}' is repeated; it is first on line {lines[*location, key]}"
                self._document.faults.append(Fault(message, self._document.path, line, "Keep one of them."))
            else:
                lines[*location, key] = line
                own[key] = None if _is_null(first) else value
        return self._merged(own, location)

    def _merged(self, own: dict[str, Any], location: Location) -> dict[str, Any]:
        bases = own.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if isinstance(base, dict):
                own |= {key: value for key, value in base.items() if key not in own}
            else:
                self._document.faults.append(self._document.fault((*location, "<<"), "needs a block's alias"))
        return own


def _is_null(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and event.implicit[0] and event.value in ("", "~", "null")


def _depth(node: Any) -> int:
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return max((1 + _depth(child) for child in children), default=0)
