"""A4 pages that are filled from the top: headings, paragraphs, tables and room for figures."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from spcflow.web.paper.chart import Box
from spcflow.web.paper.style import FONT_SIZE, GRID, INK, RULE, SOFT

PAGE_WIDTH, PAGE_HEIGHT = 8.27, 11.69
MARGIN = 0.6
WIDTH = PAGE_WIDTH - 2 * MARGIN
LEADING = 1.4 / 72
"""Inches from one line to the next, for each point of a font's size."""
PADDING = 0.12
LONGEST_CELL = 12
"""Lines, so that any row fits a page."""


class Sheet:
    """Writes each page to the file as it is finished. Lengths are in inches."""

    def __init__(self, pdf: PdfPages, footer: str) -> None:
        self._pdf, self._footer, self._pages = pdf, footer, 0
        self._begin()

    def _begin(self) -> None:
        self.figure, self._top = Figure((PAGE_WIDTH, PAGE_HEIGHT)), MARGIN

    def new_page(self) -> None:
        """Finish the page, unless it is empty."""
        if self._top > MARGIN:
            self._pages += 1
            foot = PAGE_HEIGHT - MARGIN + 0.15
            self._write(MARGIN, foot, _wrapped(self._footer, WIDTH - 1, FONT_SIZE)[0], color=SOFT)
            self._write(MARGIN + WIDTH, foot, str(self._pages), color=SOFT, ha="right")
            self._pdf.savefig(self.figure)  # type: ignore[no-untyped-call]
            self._begin()

    def need(self, height: float) -> None:
        """Turn the page unless so much is left of it."""
        if self._top + height > PAGE_HEIGHT - MARGIN:
            self.new_page()

    def room(self, height: float) -> Box:
        self.need(height)
        self._top += height
        return Box(MARGIN, self._top - height, WIDTH, height)

    def axes(self, count: int, height: float = 1.6) -> list[Axes]:
        """Side by side, each with room for its title and its labels."""
        box = self.room(height)
        each = box.width / count
        boxes = (
            Box(box.left + k * each + 0.55, box.top + 0.25, each - 0.65, height - 0.7) for k in range(count)
        )
        return [part.axes(self.figure) for part in boxes]

    def heading(self, text: str, size: float = FONT_SIZE + 2, keep: float = 0.6, colour: str = INK) -> None:
        """It stays on one page with the next `keep` inches."""
        self.need(0.35 + keep)
        self._top += 0.12 if self._top > MARGIN else 0
        self.paragraph(text, size, colour, "bold")

    def paragraph(
        self, text: str, size: float = FONT_SIZE, colour: str = INK, weight: str = "normal"
    ) -> None:
        for line in _wrapped(text, WIDTH / (1.15 if weight == "bold" else 1), size) if text else ():
            self._write(MARGIN, self.room(size * LEADING).top, line, size=size, color=colour, weight=weight)
        self._top += 0.04 if text else 0

    def table(self, headers: Sequence[str], rows: Sequence[Sequence[str]], texts: int = 1) -> None:
        """The first `texts` columns are words and the rest figures. The headers repeat on each page."""
        size = FONT_SIZE - 1
        wanted = [
            PADDING
            + max(
                *(_width(word, size) for word in header.split() or [""]), *(_width(c, size) for c in cells), 0
            )
            for header, *cells in zip(headers, *rows, strict=True)
        ]
        widths = _fitted(wanted)

        def lines(row: Sequence[str]) -> list[list[str]]:
            cells = zip(row, widths, strict=True)
            return [_wrapped(cell, width - PADDING + 1e-6, size)[:LONGEST_CELL] for cell, width in cells]

        def height(cells: list[list[str]]) -> float:
            return max(map(len, cells)) * size * LEADING + 0.05

        def put(cells: list[list[str]], colour: str, rule: str) -> None:
            top, left = self.room(height(cells)).top + 0.03, MARGIN
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
                x, side = (left, "left") if column < texts else (left + width, "right")
                for number, line in enumerate(cell):
                    self._write(x, top + number * size * LEADING, line, size=size, color=colour, ha=side)
                left += width
            ends, y = [MARGIN / PAGE_WIDTH, left / PAGE_WIDTH], 1 - self._top / PAGE_HEIGHT
            self.figure.add_artist(Line2D(ends, [y, y], color=rule, linewidth=0.5))

        head, page = lines(headers), None
        for cells in map(lines, rows):
            self.need(height(cells) + height(head))
            if page is not self.figure:
                put(head, SOFT, RULE)
                page = self.figure
            put(cells, INK, GRID)
        self._top += 0.08

    def _write(self, left: float, top: float, text: str, size: float = FONT_SIZE, **look: Any) -> None:
        self.figure.text(left / PAGE_WIDTH, 1 - (top + size / 72) / PAGE_HEIGHT, text, size=size, **look)


def _fitted(wanted: Sequence[float]) -> list[float]:
    """Columns that fill the page's width. Where they want more, the widest give way."""
    if (spare := WIDTH - sum(wanted)) >= 0:
        return [width + spare / len(wanted) for width in wanted]
    ranked = sorted(wanted)
    most = max((WIDTH - sum(ranked[:kept])) / (len(ranked) - kept) for kept in range(len(ranked)))
    return [min(width, most) for width in wanted]


@cache
def _advance(character: str) -> float:
    def measured(text: str) -> float:
        return float(
            text_to_path.get_text_width_height_descent(text, FontProperties(size=1), ismath=False)[0]
        )

    # Between two others, so that a space has a width too.
    return (measured(f"|{character}|") - measured("||")) / 72


def _width(text: str, size: float) -> float:
    return size * sum(map(_advance, text))


def _wrapped(text: str, width: float, size: float) -> list[str]:
    """Broken between words, or inside one that is longer than a line."""
    lines, used = [""], 0.0
    for character in " ".join(text.split()):
        used += _width(character, size)
        if used > width and lines[-1]:
            kept, space, carried = (lines[-1] + character).rpartition(" ")
            lines[-1:] = [kept, carried] if space else [lines[-1], character]
            used = _width(lines[-1], size)
        else:
            lines[-1] += character
    return lines
