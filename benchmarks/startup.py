"""The time that `--help` and `validate` take, beside importing numpy.

Usage: python -m benchmarks.startup
"""

import subprocess
import sys
import time
from pathlib import Path

SPCFLOW = str(Path(sys.executable).with_name("spcflow"))
COMMANDS = {
    "import numpy": [sys.executable, "-c", "import numpy"],
    "spcflow --help": [SPCFLOW, "--help"],
    "spcflow validate": [SPCFLOW, "validate", str(Path(__file__).parent.parent / "configs/many-tags.yaml")],
}


def seconds(command):
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    rounds = [[seconds(command) for command in COMMANDS.values()] for _ in range(15)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    for label, taken in zip(COMMANDS, best, strict=True):
        print(f"{label:18} {1000 * taken:5.0f} ms, {taken / best[0]:.2f} times")


if __name__ == "__main__":
    main()
