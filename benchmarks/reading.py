"""Reading JSON Lines and quoted CSV, beside plain CSV of the same simulated rows.

    python -m benchmarks.reading [--rows 1000000] [--columns 1]

Only the source is timed, in CPU time, from the file to its batches. Each figure is the best of the repeats.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np

from spcflow.core.source import SourceContext, Wanted
from spcflow.sources.files import source_for

TARGETS = {"csv": 2, "jsonl": 4}


def forms(names):
    """For each kind of file: how it writes a row's time, values and note."""

    def line(stamp, values, note, form="{:.3f}"):
        return ",".join([stamp, *map(form.format, values), note])

    def record(stamp, values, note):
        return {"time": stamp, **dict(zip(names, values, strict=True)), "note": note}

    def sparse(stamp, values, note):
        return json.dumps({key: item for key, item in record(stamp, values, note).items() if item != "ok"})

    return {
        "plain.csv": line,
        "separators in quotes.csv": lambda stamp, values, note: line(stamp, values, f'"{note}, line 1"'),
        "quotes in quotes.csv": lambda stamp, values, note: line(stamp, values, f'"{note}, 2"" pipe"'),
        "thousands in quotes.csv": lambda *row: line(*row, form='"{:,.3f}"'),
        "flat.jsonl": lambda *row: json.dumps(record(*row)),
        "nested.jsonl": lambda *row: json.dumps(
            record(*row) | {"at": {"line": 1, "unit": "\N{DEGREE SIGN}C"}}
        ),
        "keys that come and go.jsonl": sparse,
    }


def seconds_to_read(path, names, expected):
    start = time.process_time()
    batches = source_for(path).read(SourceContext("benchmark", Wanted(tuple(names))))
    total = sum(batch.values.sum() for batch in batches)
    assert np.isclose(total, expected, rtol=1e-12), path
    return time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--columns", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    names = [f"tag{number}" for number in range(options.columns)]
    values = rng.normal(1500, 20, (options.rows, options.columns)).round(3)
    stamps = (np.datetime64("2024-01-01T00:00:00") + np.arange(options.rows)).astype(str).tolist()
    notes, plain = rng.choice(["ok", "ok", "ok", "checked"], options.rows).tolist(), None
    with tempfile.TemporaryDirectory() as folder:
        for name, form in forms(names).items():
            with (path := Path(folder, name)).open("w") as file:
                file.write(",".join(["time", *names, "note\n"]) if path.suffix == ".csv" else "")
                file.writelines(f"{form(*row)}\n" for row in zip(stamps, values.tolist(), notes, strict=True))
            seconds = min(seconds_to_read(path, names, values.sum()) for _ in range(options.repeats))
            verdict = f"{seconds / plain:5.1f} times (target {TARGETS[path.suffix[1:]]})" if plain else ""
            print(f"{name:28} {1e9 * seconds / options.rows:7.0f} ns a row {verdict}", flush=True)
            plain = plain or seconds
            path.unlink()


if __name__ == "__main__":
    main()
