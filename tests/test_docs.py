"""The docs stay complete and true."""

import doctest
import re
import runpy

import pytest

import spcflow
from spcflow import api
from spcflow.core import hooks
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def test_the_reference_is_current_and_describes_every_option():
    for name, text in runpy.run_path(str(ROOT / "docs/reference/generate.py"))["pages"]().items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run: make docs"
        assert not re.findall(r"^\| `\w+` \|[^|]*\| +(?:\||One of|See \[).*", text, re.M)


def test_every_hook_and_public_name_is_documented():
    guide = (ROOT / "docs/plugins.md").read_text()
    assert [name for name in vars(hooks) if name.startswith("spcflow_") and name not in guide] == []
    assert all(getattr(spcflow, name).__doc__ for name in spcflow.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_python_examples_run(capsys):
    assert doctest.testmod(api).failed == 0
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/monitoring.md").read_text(), re.S)
    exec(example, {})
    assert capsys.readouterr().out.split()[1] == "301"
