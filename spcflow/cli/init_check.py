"""Runs the monitors that `init` proposes over the whole file, as far as their first designs."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from spcflow.core.batch import Batch
from spcflow.core.errors import DataError, InputError
from spcflow.core.source import SourceContext
from spcflow.design.parallel import design_all
from spcflow.design.result import Design
from spcflow.monitor.monitor_set import MonitorSet
from spcflow.monitor.outcome import DesignRequest
from spcflow.registry import default_registry
from spcflow.sources.files.survey.data import Survey
from spcflow.spec.loader import monitor_spec


def try_monitors(
    data: Survey, blocks: Mapping[str, dict[str, Any]], doing: Callable[[str], None]
) -> tuple[dict[str, Design], dict[str, str]]:
    """Each monitor's design, and why any has none. Raises `DataError` if readings would be set aside."""
    source, designs, faults = data.source, {}, {}
    monitor_set = MonitorSet(
        {n: monitor_spec(b) for n, b in blocks.items()}, default_registry(), source.zone()
    )

    requests: list[DesignRequest] = []

    def gather() -> None:
        for request in monitor_set.pop_requests():
            requests.append(request)
            monitor_set.fail(request.name, "")  # So that its later samples are only counted.

    batches: Iterable[Batch] = data.batches
    if not data.is_whole:
        batches = source.read(SourceContext("init", monitor_set.wanted))
    for batch in batches:
        monitor_set.feed(batch)
        gather()
    monitor_set.finish()
    gather()
    repeated = 0
    for name, summary in monitor_set.summaries().items():
        if summary.late:
            raise DataError(
                f"{summary.late:,} samples of '{name}' would be set aside, as they are older than one before",
                source.path,
                cure="Set 'sort: true'; or 'tag' or 'by', if the rows are of several series; or 'time: []'.",
            )
        repeated += summary.repeated
        if summary.error:
            faults[name] = summary.error
    if repeated:
        data.findings.append(f"{repeated:,} samples repeat the time of the one before and add no reading")
    doing("Designing")
    for done, (request, design) in enumerate(zip(requests, design_all(requests), strict=True), 1):
        doing(f"Designed {done:,} of {len(requests):,}")
        if isinstance(design, InputError):
            faults[request.name] = design.fault.message
        else:
            designs[request.name] = design
    return designs, {name: fault.split(". ")[0] for name, fault in faults.items()}
