import subprocess
import sys

from tests.cluster.rig import survive_changes
from tests.servers import Tansu, Webhook


def test_workers_that_die_join_and_freeze_change_no_event(tmp_path):
    with Tansu() as broker, Webhook() as hook:
        assert survive_changes(tmp_path, broker, hook, given=30, fitted=4, partitions=4)["events"] > 300


def test_a_worker_that_is_stuck_in_c_code_still_ends_after_sigterm():
    script = """
import os, signal
from spcflow.cluster.deadline import stopping_within
from spcflow.runtime.controls import signals

with signals(), stopping_within(0.1):
    os.kill(os.getpid(), signal.SIGTERM)
    signal.sigtimedwait([signal.SIGUSR1], 60)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (ended.returncode, "without a last checkpoint" in ended.stderr) == (1, True)
