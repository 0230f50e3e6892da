"""Helpers that tests of every layer share."""

import json
import os
import shutil
import socket
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

ROOT = Path(__file__).parent.parent


def unavailable(reason):
    """Skip on a laptop; fail in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def shared(relative):
    """A public data or reference file. Their licences keep them out of this repository."""
    path = (ROOT.parent / "shared" / relative).resolve()
    if not path.exists():
        unavailable(f"../shared/{relative} is absent")
    return path


def program(name, *folders):
    """The path of an installed program, also looked for in `folders`."""
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin", *map(str, folders)]))
    if path is None:
        unavailable(f"{name} is not installed")
    return path


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def write_spec(folder, text, name="spec.yaml"):
    path = folder / name
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return path


def spcflow(*arguments, **options):
    """Run the command line in this process. The result has `exit_code`, `stdout` and `stderr`."""
    from spcflow.cli.main import cli

    return CliRunner().invoke(cli, [str(argument) for argument in arguments], **options)


def spcflow_json(*arguments):
    result = spcflow(*arguments, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)
