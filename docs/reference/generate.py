"""Writes the reference pages from the options' own descriptions. Run it with `make docs`."""

import ast
import inspect
import json
import re
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

import spcflow
from spcflow import testing
from spcflow.cli.main import COMMANDS, cli
from spcflow.core.options import Options, Plugin
from spcflow.registry import KINDS, default_registry
from spcflow.spec.root import Spec

HEADER = "<!-- Written by `make docs` from the code. Edit the descriptions there. -->\n\n"
API_FIRST = (
    *("monitor_array", "design_chart", "fit_model", "Monitored", "Designed", "FittedModel"),
    *("Event", "Design", "Performance", "Limits", "Plan", "Fit"),
)


def parts_of(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from parts_of(argument)


def blocks_in(field: FieldInfo) -> list[type[Options]]:
    """Those that a person writes: a description that ends so marks the ones that only a design does."""
    if (field.description or "").endswith(("The design sets it.", "The design sets them.")):
        return []
    kinds = (part for part in parts_of(field.annotation) if inspect.isclass(part) and not get_origin(part))
    return [kind for kind in kinds if issubclass(kind, Options)]


def default_of(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if default is None or isinstance(default, Options) or default in ((), {}, ""):
        return ""
    default = int(default) if isinstance(default, float) and default.is_integer() else default
    return f"`{json.dumps(default, default=str)}`".replace('"', "")


def row(key: str, field: FieldInfo) -> str:
    text = field.description or ""
    choices = [
        c for part in parts_of(field.annotation) if get_origin(part) is Literal for c in get_args(part)
    ]
    # A lone word is one case among numbers or times, and the description explains it.
    if len(choices) > 1:
        text += f" One of {', '.join(f'`{choice}`' for choice in choices)}."
    for block in blocks_in(field):
        text += (
            f" See [{block.kind}s]({block.kind}s.md)."
            if block in KINDS
            else f" See [{title(block)}](#{title(block).replace(' ', '-')})."
        )
    return f"| `{key}` | {default_of(field)} | {text.replace('|', '&#124;')} |"


def title(block: type[Options]) -> str:
    if issubclass(block, Plugin):
        return block.name
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", block.__name__.removesuffix("Spec") or "Top level").lower()


def table(fields: dict[str, FieldInfo]) -> str:
    rows = [row(field.alias or name, field) for name, field in fields.items()]
    return "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows, "", ""]) if rows else ""


def sections(blocks: list[type[Options]], common: dict[str, FieldInfo]) -> Iterator[str]:
    """A section for each block, and after them for each block that they contain."""
    for block in blocks:
        own = {
            name: field
            for name, field in block.model_fields.items()
            if name not in common
            or not issubclass(block, Plugin)
            or field.description != common[name].description
        }
        yield f"## {title(block)}\n\n{inspect.cleandoc(block.__doc__ or '')}\n\n{table(own)}"
        inner = [
            inner for field in own.values() for inner in blocks_in(field) if inner not in (*blocks, *KINDS)
        ]
        blocks += dict.fromkeys(inner)


def commands() -> Iterator[str]:
    root = click.Context(
        cli, None, "spcflow", terminal_width=100, max_content_width=100, **cli.context_settings
    )
    for name in COMMANDS:
        command = cli.get_command(root, name)
        assert command is not None
        yield f"## {name}\n\n```text\n{command.get_help(click.Context(command, root, name))}\n```\n\n"


def signature(name: str, function: Callable[..., Any]) -> str:
    """As it is called, without annotations."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name not in ("self", "cls")]
    return f"{name}{inspect.Signature(plain)}"


def prose(thing: object) -> str:
    """A docstring as Markdown."""
    text = inspect.cleandoc(thing.__doc__ or "")
    return re.sub(r"^>>>.*(?:\n.+)*", lambda example: f"```pycon\n{example[0]}\n```", text, flags=re.M)


def members(kind: type) -> Iterator[tuple[str, str, str]]:
    """The name, the form and the description of each field, property and method that a class defines."""
    (definition,) = ast.parse(inspect.getsource(kind)).body
    assert isinstance(definition, ast.ClassDef)
    for node, following in pairwise([*definition.body, ast.Pass()]):
        if isinstance(node, ast.AnnAssign):
            name, said = ast.unparse(node.target), ast.get_docstring(ast.Module([following], []))
            yield name, f"{name}: {ast.unparse(node.annotation)}", said or ""
        elif isinstance(node, ast.FunctionDef):
            member = getattr(kind, node.name)
            form = signature(node.name, member) if callable(member) else node.name
            yield node.name, form, ast.get_docstring(node) or ""


def api() -> Iterator[str]:
    yield (
        "# The Python API\n\nThe names that `spcflow` and `spcflow.testing` export. "
        "[Notebooks](../notebooks.md) shows the first few at work, and "
        "[the plugin guide](../plugins.md) the rest.\n\n"
    )
    names = dict.fromkeys([*API_FIRST, *spcflow.__all__], spcflow) | dict.fromkeys(testing.__all__, testing)
    for name, package in names.items():
        thing = getattr(package, name)
        if inspect.isfunction(thing):
            call = signature(f"{package.__name__}.{name}", thing)
            yield f"## {name}\n\n```text\n{call}\n```\n\n{prose(thing)}\n\n"
        elif inspect.isclass(thing) and thing.__module__.startswith("spcflow."):
            bases = [base.__name__ for base in thing.__bases__ if base.__name__ in names]
            kin = "".join(f" It has all that [{base}](#{base.lower()}) has." for base in bases)
            rows = [
                f"| `{form.replace(' | ', ' or ')}` | {' '.join(said.split())} |"
                for member, form, said in members(thing)
                if not member.startswith("_") and member != "model_config"
            ]
            table = "\n".join(["| Member | Meaning |", "|---|---|", *rows, "", ""]) if rows else ""
            yield f"## {name}\n\n{prose(thing)}{kin}\n\n{table}"


def pages() -> dict[str, str]:
    texts = {"spec.md": "# Keys of a spec\n\n" + "".join(sections([Spec], {}))}
    for base in KINDS:
        installed = default_registry().installed(base).values()
        built_in: list[type[Options]] = [cls for cls in installed if cls.__module__.startswith("spcflow.")]
        built_in += [block for field in base.model_fields.values() for block in blocks_in(field)]
        shared = (
            f"Every {base.kind} takes these keys.\n\n{table(base.model_fields)}" if base.model_fields else ""
        )
        texts[f"{base.kind}s.md"] = (
            f"# {base.kind.title()}s\n\n{shared}{''.join(sections(built_in, base.model_fields))}"
        )
    texts["commands.md"] = "# Commands\n\n" + "".join(commands())
    texts["api.md"] = "".join(api())
    return {name: HEADER + text.rstrip() + "\n" for name, text in texts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
