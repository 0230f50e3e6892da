"""An acknowledgement's cause and action, from the terminal."""

import pytest

from tests.support import spcflow, spcflow_json, write_spec

SPEC = """
    state: state
    causes: [Worn tool, "=Raw material"]
    actions: Changed the tool
    sources:
      line: {type: simulate, fields: [a, b], samples: 200, interval: 1m, shifts: [{at: 101, size: 20}]}
    defaults: {model: {type: iid, mean: 0, sigma: 1}, chart: {type: shewhart, limit: 6}}
    monitors: {a: , b: }
    """


@pytest.fixture
def spec(tmp_path, threaded_designs):
    """Both monitors are in alarm, in one incident."""
    path = write_spec(tmp_path, SPEC)
    assert spcflow("run", path).exit_code == 0
    return path


def found(spec):
    return {
        each["monitor"]: (each["cause"], each["action"]) for each in spcflow_json("alarms", spec)["alarms"]
    }


def test_a_cause_is_spelled_as_the_spec_does_and_can_be_corrected(spec):
    (incident,) = spcflow_json("incidents", spec)["incidents"]
    spcflow_json("ack", "--state", spec.parent / "state", incident["id"], "--cause", " worn TOOL")
    assert found(spec) == {"a": ("Worn tool", None), "b": ("Worn tool", None)}
    assert spcflow("ack", spec, "a", "--action", "changed the tool").stdout.startswith("The action is noted")
    spcflow_json("ack", spec, "b", "--cause", "")
    assert spcflow("run", spec).exit_code == 0
    assert found(spec) == {"a": ("Worn tool", "Changed the tool"), "b": (None, None)}
    lines = [line for line in spcflow_json("audit", spec, "a")["audit"] if line["action"] == "cause"]
    assert [(line.get("cause"), line.get("action_taken")) for line in lines] == [
        ("Worn tool", None),
        (None, "Changed the tool"),
    ]
    for command in ("alarms", "incidents", "audit"):
        assert "Changed the tool" in spcflow(command, spec).stdout


def test_what_the_spec_does_not_list_is_refused_and_acknowledges_nothing(spec):
    result = spcflow("ack", spec, "a", "--cause", "Worn tol")
    assert (result.exit_code, "Did you mean 'Worn tool'?" in result.stderr) == (2, True)
    spec.write_text(spec.read_text().replace("actions: Changed the tool", "").replace("Worn tool", "Set-up"))
    assert "lists no actions" in spcflow("ack", spec, "a", "--action", "Changed the tool").stderr
    assert len(spcflow_json("alarms", spec, "--unacknowledged")["alarms"]) == 2
    spcflow_json("ack", spec, "a", "--cause", "set-up")  # No daemon has seen this one.
    assert found(spec)["a"] == ("Set-up", None)


def test_a_cause_that_is_listed_twice_is_a_fault_at_its_line(tmp_path):
    result = spcflow("validate", write_spec(tmp_path, SPEC.replace('"=Raw material"', "worn  tool")))
    assert "spec.yaml:2: causes: 'worn  tool' is listed twice" in result.stderr
