"""Builds what a spec needs beside the running loops, so that putting it into force is one short step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from spcflow.monitor.monitor_set import wanted_by
from spcflow.runtime.audit import notice_lines
from spcflow.runtime.daemon.changes import Change, changes_of, report_names, source_notices
from spcflow.runtime.daemon.source_loop import Services, SourceLoop
from spcflow.runtime.logs import log_notices
from spcflow.runtime.routing import watched_sources
from spcflow.runtime.store.writer import Checkpoint
from spcflow.spec.root import Spec


def fits(loop: SourceLoop, spec: Spec) -> bool:
    """Whether a loop can carry on as it is. A reload gives a failed source or monitor another try."""
    return (
        loop.source_worker.error is None
        and not loop.monitor_set.has_failures
        and (loop.source, loop.monitors) == (spec.sources.get(loop.name), spec.monitors_of(loop.name))
    )


def stays_connected(loop: SourceLoop, spec: Spec) -> bool:
    """Whether a loop's worker can read for the monitors that its source has in this spec."""
    worker, monitors = loop.source_worker, spec.monitors_of(loop.name)
    same = bool(monitors) and (loop.source, worker.context.wanted) == (
        spec.sources[loop.name],
        wanted_by(monitors),
    )
    return same and worker.error is None


@dataclass(frozen=True)
class Staged:
    """A spec's new loops, whose sources are not read yet, and the checkpoint that brings it into force."""

    loops: dict[str, SourceLoop]
    checkpoint: Checkpoint
    changes: dict[str, Change]
    """Of the monitors that are not in the loops which are kept."""


def stage(
    spec: Spec,
    services: Services,
    leaving: Mapping[str, SourceLoop],
    kept: Collection[str],
    logs_failures: bool,
) -> Staged:
    """From the stored state, which the `leaving` loops must no longer move on. It changes nothing."""
    names, checkpoint = services.writer.name_changes(spec), Checkpoint(spec=spec)
    loops = {
        name: SourceLoop(name, spec, services, names.sources.get(name))
        for name in watched_sources(spec)
        if name not in kept
    }
    for name, loop in loops.items():
        loop.runner.logs_failures = logs_failures
        if earlier := leaving.get(names.sources.get(name, name)):
            loop.monitor_set.take_over_silences(earlier.monitor_set)
    notices = [notice for loop in loops.values() for notice in loop.start(checkpoint)]
    report_names(names, spec, services.writer, checkpoint)
    monitor_sets = {name: loop.monitor_set for name, loop in loops.items()}
    log_notices(of_sources := source_notices(names, services.writer, monitor_sets, services.registry))
    checkpoint.audit += notice_lines(of_sources)
    return Staged(loops, checkpoint, changes_of(monitor_sets.values(), notices + of_sources))
