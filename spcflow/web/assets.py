"""The pages' own files, and plotly's JavaScript."""

from functools import cache
from importlib.resources import files

PLOTLY = "plotly.js"


@cache
def names() -> frozenset[str]:
    folders = (folder for folder in (files("spcflow.web") / "static").iterdir() if folder.is_dir())
    return frozenset({PLOTLY, *(f"{each.name}/{file.name}" for each in folders for file in each.iterdir())})


@cache
def text(name: str) -> str:
    if name == PLOTLY:
        from plotly.offline import get_plotlyjs

        return str(get_plotlyjs())
    return (files("spcflow.web") / "static" / name).read_text(encoding="utf-8")


def content_policy(scripts: str, *more: str) -> str:
    """A Content-Security-Policy under which only these scripts run. Plotly needs inline styles."""
    rules = "default-src 'none'", "style-src 'self' 'unsafe-inline'", "img-src data: blob:", "base-uri 'none'"
    return "; ".join([*rules, "form-action 'none'", f"script-src {scripts}", *more])
