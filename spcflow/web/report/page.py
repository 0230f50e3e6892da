"""The report as one HTML file."""

import base64
import hashlib
import html
import json
import posixpath
import re
from string import Template

from spcflow.runtime.store.reader import Document
from spcflow.web import assets

_STYLES = "common/base.css", "report/report.css", "figures/figures.css"
_IMPORT = re.compile(r'^import [^;]*"([\w./-]+\.js)";\n', re.MULTILINE)


def page(report: Document) -> str:
    document = json.dumps(report, separators=(",", ":"))
    scripts = {"plotly": assets.text(assets.PLOTLY), "script": _joined("report/report.js", set())}
    digests = (base64.b64encode(hashlib.sha256(script.encode()).digest()) for script in scripts.values())
    return Template(assets.text("report/report.html")).substitute(
        scripts,
        title=html.escape(report["title"]),
        policy=assets.content_policy(" ".join(f"'sha256-{digest.decode()}'" for digest in digests)),
        style="".join(map(assets.text, _STYLES)),
        document=document.replace("<", "\\u003c"),
    )


def _joined(module: str, seen: set[str]) -> str:
    """A module with its imports in their places, since one file cannot import. They share one scope."""
    if module in seen:
        return ""
    seen.add(module)
    folder = posixpath.dirname(module)
    return _IMPORT.sub(
        lambda found: _joined(posixpath.normpath(f"{folder}/{found[1]}"), seen), assets.text(module)
    )
