"""Parses an expression into a tree of the fixed operations. Nothing in it is ever run as code."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from spcflow.core.errors import did_you_mean
from spcflow.core.names import fold, is_pattern, printable
from spcflow.core.options import parse_duration
from spcflow.sources.derived.operations import FUNCTIONS, OVER_ROWS, OVER_TIME, Node

MOST_CHARACTERS = 2000
MOST_OPERATIONS = 200
MOST_DEPTH = 20
LONGEST_LAG = 1000

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))"
    r"|(?P<digits>[0-9][\w.]*)"
    r"|(?P<word>[^\W\d][\w.]*)"
    r"|(?P<braced>\{[^{}]*\})"
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^<>(),])"
    r"|(?P<other>\S)"
)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_WORDS = ("and", "or", "not")
BRACES = "Put a name in braces if it has spaces or signs, or starts with a digit: {Inlet pressure}."
_NO_TEXT = f"An expression has only numbers; a monitor's 'when' tests text. {BRACES}"
_CURES = {
    "=": "To compare, write '=='.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not', or '!=' to compare.",
    "{": "Close the name with '}'.",
    '"': _NO_TEXT,
    "'": _NO_TEXT,
    "\N{MINUS SIGN}": "Type a plain '-'.",
    "\N{EN DASH}": "Type a plain '-'.",
    "\N{MULTIPLICATION SIGN}": "Type '*'.",
}


class ExpressionError(ValueError):
    """A fault at a place in an expression, which counts from 0."""

    def __init__(self, text: str, place: int, message: str, cure: str = "") -> None:
        start, end = max(place - 30, 0), place + 30
        shown = printable(re.sub(r"\s", " ", text[start:end]))
        shown = ("..." if start else "") + shown + ("..." if end < len(text) else "")
        where = f"character {place + 1}" if place < len(text) else "the end"
        self.message, self.cure = f'at {where} of "{shown}": {message}', cure
        super().__init__(f"{self.message}. {cure}")


@dataclass(frozen=True)
class Expression:
    root: Node
    inputs: dict[str, int]
    """The fields that it reads, each with the place where it first does."""
    slots: int
    """How many of its operations need earlier rows."""

    def canonical(self, node: Node | None = None) -> str:
        """The same whatever the spacing, case and needless brackets. Stored fingerprints depend on it."""
        node = node or self.root
        if node.operation == "input":
            return f"{{{fold(list(self.inputs)[int(node.number)])}}}"
        if node.operation == "number":
            return repr(node.number)
        second = [repr(float(node.number))] if node.slot >= 0 else []
        return f"{node.operation}({','.join([*map(self.canonical, node.operands), *second])})"


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Raises `ExpressionError`.

    >>> parse("2 * {Inlet pressure} - lag(x)").canonical()
    '-(*(2.0,{inlet pressure}),lag({x},1.0))'
    """
    if len(text) > MOST_CHARACTERS:
        message = f"it is longer than the limit of {MOST_CHARACTERS:,} characters"
        raise ExpressionError(text, MOST_CHARACTERS, message, "Split it into several derived fields.")
    return _Parser(text).whole()


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


class _Parser:
    """Recursive descent, with a method for each rank of operator from the loosest to the tightest."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [_token(match) for match in _TOKEN.finditer(text)] + [_Token("end", "", len(text))]
        self._at = self._depth = self._operations = self._slots = 0
        self._inputs: dict[str, int] = {}

    def whole(self) -> Expression:
        root = self._either()
        if self._next.kind != "end":
            raise self._unexpected("an operator")
        if not self._inputs:
            raise ExpressionError(self._text, 0, "it reads no field", "Write the number where it is used.")
        return Expression(root, self._inputs, self._slots)

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *signs: str) -> str | None:
        if self._next.kind != "sign" or self._next.text not in signs:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _fault(self, message: str, cure: str, token: _Token | None = None) -> ExpressionError:
        return ExpressionError(self._text, (token or self._next).place, message, cure)

    def _unexpected(self, wanted: str) -> ExpressionError:
        kind, text, _ = self._next
        shown = printable(text[:30])
        if kind == "other":
            return self._fault(f"'{shown}' has no meaning here", _CURES.get(text, BRACES))
        if kind == "end":
            return self._fault(f"{wanted} is missing", "Add it.")
        cure = BRACES if kind != "sign" else "Check the operators and the brackets."
        if text == "," and self._tokens[self._at + 1].kind == "number":
            cure = "Write numbers with a decimal point."
        return self._fault(f"expected {wanted}, not '{shown}'", cure)

    def _node(self, operation: str, *operands: Node, number: float = 0, slot: int = -1) -> Node:
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            message = f"it has more than the limit of {MOST_OPERATIONS} operations"
            raise self._fault(message, "Split it into several derived fields.")
        return Node(operation, operands, number, slot)

    def _nested(self, rank: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            message = f"it is nested deeper than the limit of {MOST_DEPTH} levels"
            raise self._fault(message, "Split it into several derived fields.")
        node = rank()
        self._depth -= 1
        return node

    def _chain(self, operand: Callable[[], Node], *signs: str) -> Node:
        node = operand()
        while sign := self._take(*signs):
            node = self._node(sign, node, operand())
        return node

    def _either(self) -> Node:
        return self._chain(lambda: self._chain(self._negation, "and"), "or")

    def _negation(self) -> Node:
        return self._node("not", self._nested(self._negation)) if self._take("not") else self._comparison()

    def _comparison(self) -> Node:
        node = self._sum()
        if sign := self._take(*_COMPARISONS):
            node = self._node(sign, node, self._sum())
            if self._next.text in _COMPARISONS:
                raise self._fault("comparisons cannot be chained", "Write '1 < x and x < 2'.")
        return node

    def _sum(self) -> Node:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _signed(self) -> Node:
        if sign := self._take("+", "-"):
            operand = self._nested(self._signed)
            return self._node("negative", operand) if sign == "-" else operand
        base = self._operand()
        return self._node("^", base, self._nested(self._signed)) if self._take("^", "**") else base

    def _operand(self) -> Node:
        token = self._next
        if self._take("("):
            node = self._nested(self._either)
            self._close()
            return node
        if token.kind not in ("number", "word", "braced"):
            raise self._unexpected("a field or a number")
        self._at += 1
        if token.kind == "number":
            if math.isinf(number := float(token.text)):
                raise self._fault("this number is too large", "Write a smaller one.", token)
            return Node("number", number=number)
        return self._call(token) if token.kind == "word" and self._take("(") else self._input(token)

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("a ')'")

    def _input(self, token: _Token) -> Node:
        name = token.text.strip("{}").strip()
        if not name or is_pattern(name):
            raise self._fault("this must name one field", "Write its whole name, with no '*' or '?'.", token)
        known = [fold(each) for each in self._inputs]
        if fold(name) in known:
            return Node("input", number=known.index(fold(name)))
        self._inputs[name] = token.place
        return Node("input", number=len(known))

    def _call(self, token: _Token) -> Node:
        name = token.text.lower()
        if name not in (names := (*FUNCTIONS, *OVER_ROWS, *OVER_TIME)):
            cure = "Write 'log'." if name == "ln" else did_you_mean(name, names)
            raise self._fault(f"there is no function '{token.text[:30]}'", cure, token)
        operands = [self._nested(self._either)]
        if name not in FUNCTIONS:
            number = float(name in OVER_ROWS)
            if self._take(","):
                number = self._rows() if name in OVER_ROWS else self._duration()
            self._close()
            self._slots += 1
            return self._node(name, *operands, number=number, slot=self._slots - 1)
        while self._take(","):
            operands.append(self._nested(self._either))
        self._close()
        _, fewest, most = FUNCTIONS[name]
        if not fewest <= len(operands) <= most:
            count = {1: "one value", 3: "a test and two values"}.get(fewest, "two or more values")
            cure = "It works across the fields of one row." if most == math.inf else "Check the commas."
            raise self._fault(f"'{name}' takes {count}, not {len(operands)}", cure, token)
        return self._node(name, *operands)

    def _rows(self) -> float:
        kind, text, _ = self._next
        if kind != "number" or not (float(text).is_integer() and 1 <= float(text) <= LONGEST_LAG):
            raise self._fault("expected a number of rows", f"Write a whole number from 1 to {LONGEST_LAG}.")
        self._at += 1
        return float(text)

    def _duration(self) -> float:
        try:
            seconds = parse_duration(self._next.text)
        except ValueError:
            seconds = None
        if not (isinstance(seconds, float) and 0 < seconds < math.inf):
            raise self._fault("expected the time that it is per", "Write one such as 1s, 1min, 1h or 1d.")
        self._at += 1
        return seconds


def _token(match: re.Match[str]) -> _Token:
    if match[0].lower() in _WORDS:
        return _Token("sign", match[0].lower(), match.start())
    return _Token(match.lastgroup or "", match[0], match.start())
