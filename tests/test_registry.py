"""Plugins are found through real entry points, in a folder on the path of a real process."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import write_spec

CHART = """
import spcflow

class Mine(spcflow.Chart):
    "A chart."
    name = {name!r}
    width: int = 3

    def bind(self, setting):
        raise spcflow.DesignError("not today")

@spcflow.hookimpl
def spcflow_charts():
    return [Mine]
"""


@pytest.fixture
def installed(tmp_path):
    def install(**modules):
        for name, code in modules.items():
            (tmp_path / f"{name}.py").write_text(code)
            info = tmp_path / f"{name}-1.dist-info"
            info.mkdir()
            (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
            (info / "entry_points.txt").write_text(f"[spcflow]\n{name} = {name}\n")
        return run

    def run(*arguments, chart=None):
        if chart:
            text = f"monitors: {{a: {{model: {{type: iid, mean: 0, sigma: 1}}, chart: {chart}}}}}"
            arguments += (write_spec(tmp_path, text),)
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            [sys.executable, "-m", "spcflow", *arguments], env=environment, capture_output=True, text=True
        )

    return install


def test_a_broken_plugin_is_named_and_breaks_only_the_specs_that_use_it(installed):
    run = installed(
        absent="import no_such_module",
        misspelt="import spcflow\n@spcflow.hookimpl\ndef spcflow_chart(): return []",
        wrong="import spcflow\n@spcflow.hookimpl\ndef spcflow_charts(): return [int]",
        sound=CHART.format(name="mine"),
    )
    listing = json.loads(run("plugins", "--json").stdout)
    assert set(listing["failed"]) == {"absent:absent", "misspelt:misspelt", "wrong:wrong"}
    assert {"name": "mine", "package": "sound", "summary": "A chart."} in listing["charts"]
    assert run("validate", chart="cusum").returncode == 0
    refused = run("validate", chart="theirs")
    assert (refused.returncode, "no_such_module" in refused.stderr) == (2, True)
    assert "width" in json.loads(run("schema").stdout)["$defs"]["Mine"]["properties"]


def test_two_plugins_may_not_claim_one_name(installed):
    run = installed(rival=CHART.format(name="ewma"))
    for result in (run("plugins"), run("validate", chart="ewma")):
        assert result.returncode == 2
        assert "the chart 'ewma' is claimed by" in result.stderr
        assert "rival" in result.stderr
