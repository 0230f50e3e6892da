"""The look that all of matplotlib's figures share. The colours are those of `static/common/base.css`."""

import re
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import matplotlib
from matplotlib.font_manager import fontManager

INK, SOFT, RULE, GRID = "#1f2428", "#555d64", "#c3c8cc", "#e6e8ea"
LIMIT, CAUTION = "#3d5a73", "#b36b00"
BAND = "#6e78823d"
SEVERITIES = {"critical": "#c4161c", "warning": "#a85a00", "info": "#2b62a3"}
WASHES = {"baseline": "#6e78821a", "critical": "#c4161c17", "warning": "#e68c0024", "info": "#2b62a31a"}
FONT_SIZE = 8.0

_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]")
_WIDER_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans", "Arial Unicode MS", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic"),
    *("Hiragino Sans", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
)


@cache
def _families() -> list[str]:
    """matplotlib's own, and then any that are installed for the scripts that it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDER_FONTS if name in installed)]


def legible(content: Any) -> Any:
    """A text or a document, without the control codes and broken letters that no font or XML file takes."""
    if isinstance(content, str):
        return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", content)
    if isinstance(content, dict):
        return {key: legible(item) for key, item in content.items()}
    return [legible(item) for item in content] if isinstance(content, list) else content


def styled() -> AbstractContextManager[None]:
    """Make figures and save them inside this. Users' text is never read as mathematics, and stays text."""
    return matplotlib.rc_context(
        {
            "font.family": _families(),
            "font.size": FONT_SIZE,
            "text.color": INK,
            "text.parse_math": False,
            "text.usetex": False,
            "axes.edgecolor": RULE,
            "axes.labelcolor": SOFT,
            "axes.titlesize": FONT_SIZE,
            "axes.titlecolor": SOFT,
            "axes.titlelocation": "left",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.formatter.useoffset": False,
            "axes.formatter.use_mathtext": False,
            "xtick.color": RULE,
            "ytick.color": RULE,
            "xtick.labelcolor": SOFT,
            "ytick.labelcolor": SOFT,
            "grid.color": GRID,
            "legend.frameon": False,
            "pdf.fonttype": 42,
            "svg.fonttype": "none",
        }
    )
