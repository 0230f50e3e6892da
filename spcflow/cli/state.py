"""What the commands that work on a daemon's state, or on a cluster, have in common."""

from __future__ import annotations

import getpass
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from pydantic import ValidationError

from spcflow.cli.listing import counted
from spcflow.core.errors import InputError
from spcflow.core.names import printable
from spcflow.spec.baseline import Span

if TYPE_CHECKING:
    from spcflow.runtime.store.actions import Actions
    from spcflow.runtime.store.reader import StoreReader
    from spcflow.spec.cluster import ClusterSpec

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

note_option = click.option("-m", "--note", default="", help="Why, for the audit log.")
limit_option = click.option(
    "--limit", type=click.IntRange(1), help="Show only so many of the newest. [default: 50; with --json, all]"
)
DEFAULT_LIMIT = 50


def state_arguments(rest: str, *, of_cluster: bool = True) -> Decorator:
    """`words`, which start with the SPEC unless `state` stands in for it."""
    words = click.argument("words", nargs=-1, metavar=f"SPEC {rest}".strip())
    state = click.option(
        "--state", type=click.Path(path_type=Path), help="The state folder, in place of SPEC."
    )
    cluster = click.option(
        "--cluster",
        is_flag=True,
        expose_value=False,
        callback=lambda context, _, given: context.meta.update(cluster=given),
        help="Ask the spec's cluster, even if a daemon's state is here.",
    )
    return lambda command: words(state(cluster(command) if of_cluster else command))


@contextmanager
def opened(
    words: Sequence[str], state: Path | None, needs: str = ""
) -> Iterator[tuple[StoreReader, list[str]]]:
    """The store, and the words after the SPEC. `needs` names what those must hold at least one of."""
    from spcflow.runtime.store.reader import StoreReader
    from spcflow.spec.service import state_of

    rest, cluster = list(words), None
    if click.get_current_context().meta.get("cluster") and (state or not rest or Path(rest[0]).is_dir()):
        raise click.UsageError("With --cluster, give the SPEC and no state folder.")
    if state is None:
        if not rest:
            raise click.UsageError("Give the SPEC, or --state DIR.")
        path = Path(rest.pop(0))
        state = path if path.is_dir() else state_of(path)
        cluster = None if path.is_dir() else _cluster_meant(path, state)
    elif rest and rest[0].lower().endswith((".yaml", ".yml")):
        rest.pop(0)
    if needs and not rest:
        raise click.UsageError(f"Name {needs}.")
    with _cluster_reader(cluster) if cluster else StoreReader(state) as reader:
        yield reader, rest


def folder_and_file(words: Sequence[str], state: Path | None) -> tuple[Path, Path]:
    """For a command that takes `SPEC FILE`, or `--state DIR FILE`."""
    from spcflow.spec.service import state_of

    if len(words) != 2 and (state is None or len(words) != 1):
        raise click.UsageError("Give the SPEC and the FILE, or --state DIR and the FILE.")
    first = Path(words[0])
    return state or (first if first.is_dir() else state_of(first)), Path(words[-1])


def _cluster_meant(spec: Path, state: Path) -> ClusterSpec | None:
    """A daemon's state comes first, as `spcflow run` ignores a `cluster` block."""
    from spcflow.runtime.store.database import FILE_NAME
    from spcflow.runtime.store.lock import is_locked
    from spcflow.spec.document import read_document

    asked, has_daemon = click.get_current_context().meta.get("cluster"), (state / FILE_NAME).exists()
    if has_daemon and is_locked(state) and not asked:
        return None
    data = read_document(spec).data
    if not isinstance(data, dict) or data.get("cluster") is None:
        if asked:
            raise InputError("this spec has no 'cluster' block", spec, cure="Leave --cluster out.")
        return None
    if asked or not has_daemon:
        from spcflow.spec.cluster import cluster_in

        return cluster_in(spec)
    click.echo(f"This is a stopped daemon's state, in {state}. For the cluster, add --cluster.", err=True)
    return None


def _cluster_reader(cluster: ClusterSpec) -> StoreReader:
    from spcflow.cluster.status.reader import ClusterReader

    return ClusterReader(cluster, max_age=math.inf)


def who_and_when(reader: StoreReader) -> tuple[str, str]:
    """Who carries out an order, and when."""
    status = reader.status()
    if "cluster" not in status:
        return "The daemon", "now" if status["running"] else "when it next starts"
    is_whole = all(partition["current"] for partition in status["cluster"]["partitions"])
    return "The cluster", "now" if is_whole else "once its worker is up to date"


def actions(reader: StoreReader, choices: Mapping[str, Sequence[str]] | None = None) -> Actions:
    from spcflow.runtime.store.actions import Actions

    return Actions(reader, user_name(), choices)


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def span_of(start: str | None, end: str | None) -> Span | None:
    """The span of `--from` and `--to`, if either is given."""
    try:
        return Span.model_validate({"from": start, "to": end}) if start or end else None
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise click.UsageError(f"--from, --to: {problem}") from None


def named(monitors: Sequence[str]) -> str:
    return printable(", ".join(monitors)) if len(monitors) <= 3 else counted(len(monitors), "monitor")


def mention_older(shown: int, limit: int | None) -> None:
    if limit is None and shown == DEFAULT_LIMIT:
        click.echo(f"These are the newest {shown}; --limit N shows more.")
