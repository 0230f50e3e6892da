import subprocess
import sys

import pytest

from spcflow.cli import validate
from spcflow.cli.main import COMMANDS
from tests.support import spcflow


@pytest.mark.parametrize("name", COMMANDS)
def test_every_listed_command_exists(name):
    result = spcflow(name, "--help")
    assert (result.exit_code, f" {name} " in result.stdout) == (0, True)


def test_help_imports_nothing_heavy():
    code = "import sys; from spcflow.cli.main import cli; cli(['--help'], standalone_mode=False); "
    code += "print({'numpy', 'pydantic', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")


def test_a_fault_in_the_spec_exits_2_and_any_other_1_with_no_traceback_unless_asked(monkeypatch):
    assert spcflow("validate", "absent.yaml").exit_code == 2
    monkeypatch.setattr(validate, "load_spec", lambda *_, **__: 1 / 0)
    plain = spcflow("validate", "spec.yaml")
    assert (plain.exit_code, plain.stderr.count("\n"), "ZeroDivisionError" in plain.stderr) == (1, 1, True)
    for arguments in (["--debug", "validate", "spec.yaml"], ["validate", "spec.yaml", "--debug"]):
        assert isinstance(spcflow(*arguments).exception, ZeroDivisionError)


def test_a_misspelt_command_gets_a_suggestion():
    result = spcflow("valdate")
    assert (result.exit_code, "Did you mean 'validate'?" in result.stderr) == (2, True)
