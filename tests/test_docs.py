"""The docs stay complete and true."""

import ast
import inspect
import re
import runpy
from importlib import import_module
from itertools import pairwise

import pytest

import spcflow
import spcflow.testing
from spcflow.core import hooks
from tests.support import ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def test_the_reference_is_current_and_describes_every_option():
    for name, text in runpy.run_path(str(ROOT / "docs/reference/generate.py"))["pages"]().items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run: make docs"
        assert not re.findall(r"^\| `\w+` \|[^|]*\| +(?:\||One of|See \[).*", text, re.M)


def test_every_hook_is_documented():
    guide = (ROOT / "docs/plugins.md").read_text()
    assert [name for name in vars(hooks) if name.startswith("spcflow_") and name not in guide] == []


def own_docstring(source, name):
    """The docstring that is written where a name is defined, following imports to get there.

    `__doc__` will not do: dataclasses make one up, and an alias or an instance shows that of its type. An
    alias's or a constant's own is the string that follows its assignment.
    """
    tree = ast.parse(source)
    for node, following in pairwise([*tree.body, None]):
        match node:
            case ast.ClassDef() | ast.FunctionDef() if node.name == name:
                if not any(ast.unparse(each).endswith("overload") for each in node.decorator_list):
                    return ast.get_docstring(node)
            case ast.Assign(targets=[ast.Name(id=found)]) | ast.AnnAssign(target=ast.Name(id=found)):
                if found == name:
                    return ast.get_docstring(ast.Module([following], []))
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.ImportFrom) else ():
            if (alias.asname or alias.name) == name:
                return own_docstring(inspect.getsource(import_module(node.module)), alias.name)
    return None


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("@dataclass\nclass A:\n    x: int", None),
        ("class A(dict): ...", None),
        ("A: TypeAlias = dict[str, int]", None),
        ("A = int\nB = str\n'Of B.'", None),
        ("A: TypeAlias = dict[str, int]\n'Counts.'", "Counts."),
        ("class A:\n    'A thing.'", "A thing."),
    ],
)
def test_only_a_docstring_of_its_own_counts(source, expected):
    assert own_docstring(source, "A") == expected


@pytest.mark.parametrize("package", [spcflow, spcflow.testing], ids=lambda package: package.__name__)
def test_every_public_name_has_a_docstring(package):
    source = inspect.getsource(package)
    assert [name for name in package.__all__ if not own_docstring(source, name)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]


@pytest.mark.parametrize(
    ("page", "plugin"),
    [
        ("plugins", "moving-average"),
        ("plugins", "binary-log"),
        ("plugins", "andon"),
        ("joint", "max-residual"),
    ],
)
def test_a_plugin_is_shown_as_it_is(page, plugin):
    (module,) = (ROOT / f"plugins/spcflow-{plugin}").glob("*.py")
    assert module.read_text() in (ROOT / f"docs/{page}.md").read_text()


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []
