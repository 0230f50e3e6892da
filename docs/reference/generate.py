"""Writes the reference pages from the options' own descriptions. Run it with `make docs`."""

import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic.fields import FieldInfo

from spcflow.cli.main import COMMANDS, cli
from spcflow.core.options import Options, Plugin
from spcflow.registry import KINDS, default_registry
from spcflow.spec.root import Spec

HEADER = "<!-- Written by `make docs` from the code. Edit the descriptions there. -->\n\n"


def parts_of(annotation: Any) -> Iterator[Any]:
    yield annotation
    if get_origin(annotation) is not Literal:
        for argument in get_args(annotation):
            yield from parts_of(argument)


def blocks_in(field: FieldInfo) -> list[type[Options]]:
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
    if choices:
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


def pages() -> dict[str, str]:
    texts = {"spec.md": "# Keys of a spec\n\n" + "".join(sections([Spec], {}))}
    for base in KINDS:
        installed = default_registry().installed(base).values()
        built_in: list[type[Options]] = [cls for cls in installed if cls.__module__.startswith("spcflow.")]
        shared = (
            f"Every {base.kind} takes these keys.\n\n{table(base.model_fields)}" if base.model_fields else ""
        )
        texts[f"{base.kind}s.md"] = (
            f"# {base.kind.title()}s\n\n{shared}{''.join(sections(built_in, base.model_fields))}"
        )
    texts["commands.md"] = "# Commands\n\n" + "".join(commands())
    return {name: HEADER + text.rstrip() + "\n" for name, text in texts.items()}


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
