"""Puts recorded files in the place of a spec's sources, so that it can be tried before it goes live."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import tzinfo
from pathlib import Path
from typing import Any, ClassVar

from pydantic import ValidationError

from spcflow.core.batch import Batch
from spcflow.core.errors import DataError, InputError, did_you_mean
from spcflow.core.names import fold
from spcflow.core.source import Source, SourceContext, Wanted
from spcflow.registry import default_registry
from spcflow.runtime.routing import watched_sources
from spcflow.sources.files import source_for, source_type
from spcflow.sources.files.io.streams import ByteStream, is_pipe
from spcflow.sources.files.plugins import FileSource
from spcflow.sources.files.reading.datafile import open_table
from spcflow.sources.files.reading.folder import is_folder, list_files
from spcflow.spec.root import Spec
from spcflow.spec.testing import Recording
from spcflow.spec.wording import complaints

_COLUMN_KEYS = ("time", "tag", "value", "quality")


class StandIn(Source):
    """Reads `recorded`. A baseline's file is still read as the `original` source would have it read."""

    name: ClassVar[str] = "recording"

    recorded: Source
    original: Source

    @property
    def live(self) -> bool:
        return False

    def read(self, context: SourceContext) -> Iterator[Batch]:
        return self.recorded.read(context)

    def fields(self) -> Sequence[str] | None:
        return self.recorded.fields()

    def zone(self) -> tzinfo:
        return self.recorded.zone()

    def at_path(self, path: Path) -> Source | None:
        return self.original.at_path(path)


def with_recordings(spec: Spec, recordings: Sequence[Recording]) -> Spec:
    """The spec with these files for sources. A live source that none stands in for stays as it is."""
    if not recordings:
        return spec
    if not spec.sources:
        # A spec that has only been designed so far can be tried too.
        monitors = {name: each.model_copy(update={"source": "data"}) for name, each in spec.monitors.items()}
        sources = {"data": source_for(recordings[0].path)}
        spec = spec.model_copy(update={"monitors": monitors, "sources": sources})
    stand_ins = {
        name: StandIn(recorded=_reader(recording, spec.sources[name]), original=spec.sources[name])
        for name, recording in _assigned(spec, recordings).items()
    }
    return spec.model_copy(update={"sources": spec.sources | stand_ins})


def _assigned(spec: Spec, recordings: Sequence[Recording]) -> dict[str, Recording]:
    """The recording of each source that has one."""
    sources, given = watched_sources(spec), {}
    for recording in recordings:
        if (name := recording.source) is not None and name not in spec.sources:
            raise InputError(f"there is no source named '{name}'", cure=did_you_mean(name, spec.sources))
        if name in given:
            if name is None:
                cure = f"Say which source each is for, or give a pattern. {did_you_mean('', sources)}"
                raise InputError("several files are given, with no source", cure=cure)
            cure = "Put them in one folder, or give a pattern such as 'in/*.csv'."
            raise InputError(f"several files are given for the source '{name}'", cure=cure)
        given[name] = recording
    named = {name: recording for name, recording in given.items() if name is not None}
    if (common := given.get(None)) is None:
        return named
    others = [name for name in sources if name not in named]
    if not (others := [name for name in others if sources[name].live] or others):
        raise InputError("every source has another file already", common.path, cure="Leave this one out.")
    if len(others) > 1 and is_pipe(common.path):
        raise InputError("a pipe cannot stand in for several sources", cure="Save the data to a file.")
    return named | dict.fromkeys(others, common)


def _reader(recording: Recording, original: Source) -> Source:
    """A source that reads the file, with those of the original's options that apply to it."""
    path, own = recording.path, recording.model_extra or {}
    if not (is_pipe(path) or path.exists() or (is_folder(path) and path.parent.is_dir())):
        raise DataError("there is no such file", path, cure="Check the path.")
    if not isinstance(original, FileSource) and not own and (native := original.at_path(path)):
        return native
    kind = _kind_of(path, original)
    if isinstance(original, FileSource):
        inherited = {key: getattr(original, key) for key in original.model_fields_set & {*kind.model_fields}}
    else:
        inherited = _message_options(original, _validated(kind, own | {"path": path}))
    return _validated(kind, inherited | own | {"path": path, "follow": False})


def _kind_of(path: Path, original: Source) -> type[FileSource]:
    """A folder is searched for the original's type of file, or else for whichever type it holds."""
    if not path.is_dir():
        return source_type(path)
    kinds = [kind for kind in default_registry().installed(Source).values() if issubclass(kind, FileSource)]
    kinds.sort(key=lambda kind: (not isinstance(original, kind), kind is not source_type(path)))
    return next((kind for kind in kinds if list_files(path, kind.suffixes)), kinds[0])


def _validated(kind: type[FileSource], options: dict[str, Any]) -> FileSource:
    try:
        return kind.model_validate(options)
    except ValidationError as error:
        place, message, cure = next(iter(complaints(error, kind, options, default_registry())))
        raise InputError(": ".join([*map(str, place), message]), options["path"], cure=cure) from None


def _message_options(original: Source, plain: FileSource) -> dict[str, Any]:
    """The zone, and the keys that name a column which the file has too: an export often has its own."""
    columns = set(map(fold, _columns(plain)))
    named = {key: getattr(original, key, None) for key in _COLUMN_KEYS}
    options = {key: name for key, name in named.items() if isinstance(name, str) and fold(name) in columns}
    if not {"tag", "value"} <= options.keys():
        options = {key: name for key, name in options.items() if key not in ("tag", "value")}
    good = (
        {"good": dict(original)["good"]}
        if "quality" in options and "good" in original.model_fields_set
        else {}
    )
    return options | good | {"timezone": getattr(original.zone(), "key", None)}


def _columns(source: FileSource) -> list[str]:
    """Those of the file, or of the first in a folder."""
    files = list_files(source.path, source.suffixes) if is_folder(source.path) else [source.path]
    if not files or is_pipe(files[0]):
        return []
    with closing(ByteStream(files[0])) as stream:
        table = open_table(stream, source.plan(Wanted()).open_options)
        next(table.blocks(final=True), None)
        return table.names
