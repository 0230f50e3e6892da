"""A joint monitor with its defaults, on Tennessee Eastman's and SKAB's files in ../shared.

Usage: python -m benchmarks.joint_faults
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tests.test_joint_real_data import (
    FAULT,
    biased_tags_named,
    holed,
    monitored,
    signals,
    skab,
    skab_scores,
    tep,
)


def main():
    normal = np.mean([signals(tep(f"more_normal/run_{run}")) for run in range(1, 9)])
    whole, missing = signals(tep("d00_te")).sum(), signals(holed()).sum()
    print(f"arl0 100: {whole} signals on d00_te, {missing} with 2% missing")
    print(f"arl0 100: {normal:.2%} of the rows of more_normal")
    for fault in (1, 4, 5, 10, 15, 19):
        tags = tep(f"d{fault:02}_te")
        found, strict = signals(tags)[FAULT:], monitored(tags)
        first = strict.events[0].details["contributors"][0]["field"]
        print(
            f"fault {fault:2}: rate {found.mean():.3f}, delay {found.argmax() + 1}; at arl0 1000 with the "
            f"guarantee {strict.summary().alarms} alarm(s), naming {first}"
        )
    print(f"A bias of 3 sigma names its tag first for {biased_tags_named()} of 52")
    print("SKAB: F1 {:.3f}, {:.1%} false".format(*skab_scores()))
    in_alarm = skab("anomaly-free", 500, adapt=True)[0].traced("alarm")[500:]
    print(f"anomaly-free, adapting: in alarm {in_alarm.mean():.1%}")


if __name__ == "__main__":
    main()
