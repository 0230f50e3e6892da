from tests.cluster.rig import survive_changes
from tests.servers import Tansu, Webhook


def test_a_killed_worker_and_a_new_one_change_no_event(tmp_path):
    with Tansu() as broker, Webhook() as hook:
        assert survive_changes(tmp_path, broker, hook, given=30, fitted=4, partitions=4)["events"] > 300
