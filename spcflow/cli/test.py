"""`spcflow test`."""

import logging
from dataclasses import asdict
from pathlib import Path

import click

from spcflow.cli.common import json_option, print_json, spec_argument
from spcflow.cli.designing import say
from spcflow.cli.progress import activity
from spcflow.cli.recordings import data_option
from spcflow.core.errors import Fault, InputError, SpecError, did_you_mean
from spcflow.core.names import counted, matches
from spcflow.runtime.logs import log
from spcflow.runtime.trials import Check, Trials
from spcflow.spec.loader import load_spec
from spcflow.spec.root import Spec
from spcflow.spec.testing import Recording


@click.command()
@spec_argument
@click.argument("patterns", metavar="[TEST]...", nargs=-1)
@data_option
@json_option
def command(
    spec_path: Path, patterns: tuple[str, ...], recordings: tuple[Recording, ...], as_json: bool
) -> None:
    """Run the tests in SPEC's 'tests' block on recorded data, or only those named.

    --data is for the tests that have no 'data' of their own. No sink is told, and nothing is kept. The exit
    code is 1 if a test fails, and 2 if one cannot be run.
    """
    spec = load_spec(spec_path)
    names = _chosen(spec, patterns)
    if recordings and all(spec.tests[name].data for name in names):
        raise InputError(
            "--data is not used, as every test has its own 'data'", spec_path, cure="Remove one."
        )
    trials, documents, faults = Trials(spec, recordings), {}, list[Fault]()
    said: set[str] = set()
    for name in names:
        checks, errors = _run(trials, spec, name, said)
        passed = bool(checks) and all(check.passed for check in checks)
        error = "\n".join(map(str, errors)) or None
        documents[name] = {"passed": passed, "checks": list(map(asdict, checks)), "error": error}
        faults += errors
        if not as_json:
            _show(name, "ERROR" if errors else "PASS" if passed else "FAIL", checks)
    failed = sum(not document["passed"] for document in documents.values())
    if as_json:
        print_json({"passed": not failed, "tests": documents})
    else:
        say()
        say(
            f"{len(names) - failed:,} of {counted(len(names), 'test')} passed.",
            "red" if failed else "green",
        )
    if faults:
        raise SpecError(dict.fromkeys(faults))
    click.get_current_context().exit(1 if failed else 0)


def _chosen(spec: Spec, patterns: tuple[str, ...]) -> list[str]:
    if not spec.tests:
        cure = "Add some, such as 'tests: {quiet: {data: history.csv, expect: {max_alarms: 2}}}'."
        raise InputError("the spec has no tests", spec.path, cure=cure)
    for pattern in patterns:
        if not any(matches(name, [pattern]) for name in spec.tests):
            raise InputError(
                f"there is no test '{pattern}'", spec.path, cure=did_you_mean(pattern, spec.tests)
            )
    return [name for name in spec.tests if not patterns or matches(name, patterns)]


def _run(trials: Trials, spec: Spec, name: str, said: set[str]) -> tuple[list[Check], list[Fault]]:
    """A test's checks, or the faults that kept it from running. Those stop no other test."""

    def is_new(record: logging.LogRecord) -> bool:
        """Each replay would repeat the notes on its file."""
        known = record.getMessage() in said
        said.add(record.getMessage())
        return not known

    log.addFilter(is_new)
    try:
        with activity(f"Testing {name}"):
            return trials.run(spec.tests[name]), []
    except SpecError as error:
        return [], list(error.faults)
    except InputError as error:
        return [], [Fault(f"test '{name}': {error}", spec.path, spec.line("tests", name))]
    finally:
        log.removeFilter(is_new)


def _show(name: str, verdict: str, checks: list[Check]) -> None:
    say(f"{verdict:<5} {name}", "green" if verdict == "PASS" else "red")
    for check in checks:
        said = f"{check.monitor}: expected {check.expected}. Found: {check.found.rstrip('.')}."
        say(f"  {'ok' if check.passed else 'FAIL':<4}  {said}", None if check.passed else "red")
