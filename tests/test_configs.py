import shutil

import pytest

from spcflow.runtime.replay import replay
from spcflow.spec.loader import load_spec
from tests.support import ROOT, spcflow, spcflow_json

CONFIGS = sorted(path.relative_to(ROOT / "configs") for path in ROOT.glob("configs/**/*.yaml"))


@pytest.mark.parametrize("name", CONFIGS, ids=str)
def test_a_shipped_spec_is_valid_and_runs_if_it_needs_no_server(name, tmp_path):
    folder = (ROOT / "configs" / name).parent
    path = shutil.copytree(folder, tmp_path / "configs", ignore=shutil.ignore_patterns("*.state")) / name.name
    assert path.read_text().startswith("#")
    assert spcflow("validate", path).exit_code == 0
    spec = load_spec(path)
    offline = all(sink.name in ("console", "jsonl") for sink in spec.sinks.values())
    if not spec.sources:
        assert spcflow_json("design", path)["monitors"]
    elif offline and not any(source.live for source in spec.sources.values()):
        monitors = spcflow_json("run", path)["monitors"]
        assert monitors
        assert all(monitor["charted"] > 0 for monitor in monitors.values())


def test_the_demo_shows_an_ordinary_chart_crying_wolf_and_ours_flagging_only_the_upset():
    raised = [
        event for event in replay(load_spec(ROOT / "configs/demo.yaml")).events if event.type == "raised"
    ]
    ours = [event for event in raised if event.monitor == "pressure"]
    assert len(raised) - len(ours) > 10
    assert [(event.since, event.direction) for event in ours] == [(2981, "up")]
