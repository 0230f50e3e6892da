import re

from tests.cli.test_init import init, noise, saved, write
from tests.support import spcflow_json


def test_a_wide_file_is_offered_a_joint_monitor_that_runs_when_uncommented(tmp_path):
    columns = {name: noise(seed) for seed, name in enumerate(["heat", "flow rate", "level", "speed"])}
    columns["level"][100:] += 8
    text = init(write(tmp_path / "unit.csv", columns))
    before, offer = text.split("not one for each.\n")
    spec = saved(tmp_path, before + "\n" + re.sub(r"^  # ", "  ", offer, flags=re.MULTILINE))
    joint = spcflow_json("run", spec)["monitors"]["unit_joint"]
    assert (joint["error"], joint["baseline"], joint["alarms"]) == (None, 60, 1)


def test_too_few_fields_or_rows_are_offered_none(tmp_path):
    for count in (2, 14):
        columns = {f"{name}_tag": noise(seed) + seed for seed, name in enumerate("abcdefghijklmn"[:count])}
        assert "joint" not in init(write(tmp_path / "unit.csv", columns)).split("monitors:")[1]
