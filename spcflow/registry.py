"""Finds plugins through the `spcflow` entry-point group, and builds them from spec blocks."""

from __future__ import annotations

import inspect
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, TypeVar, cast

import pluggy
from pydantic import ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

from spcflow.core import hooks
from spcflow.core.chart import Chart
from spcflow.core.engine import Engine
from spcflow.core.errors import InputError, did_you_mean
from spcflow.core.model import Model
from spcflow.core.options import Plugin
from spcflow.core.sink import Sink
from spcflow.core.source import Source
from spcflow.core.synonyms import our_type

KINDS: tuple[type[Plugin], ...] = (Model, Chart, Engine, Source, Sink)

Kind = TypeVar("Kind", bound=Plugin)


@dataclass(frozen=True)
class InstalledPlugin:
    """A plugin class, and the package that brought it."""

    plugin: type[Plugin]
    origin: str


class Registry:
    """The installed plugins, by kind and name."""

    def __init__(self, points: Iterable[EntryPoint] = ()) -> None:
        self._manager = pluggy.PluginManager("spcflow")
        self._manager.add_hookspecs(hooks)
        self.entries: dict[str, dict[str, list[InstalledPlugin]]] = {
            base.kind: defaultdict(list) for base in KINDS
        }
        self.failures: dict[str, str] = {}
        """Why each plugin that could not be loaded failed."""
        for point in points:
            origin = f"{point.dist.name}:{point.name}" if point.dist else point.name
            try:
                self.register(point.load(), origin)
            except (Exception, SystemExit) as error:
                self.failures[origin] = f"{type(error).__name__}: {error}"

    def register(self, module: object, origin: str) -> None:
        """Add all that a module's or object's hooks return; or, if any of it is faulty, nothing."""
        others = self._manager.get_plugins()
        self._manager.register(module, origin)
        try:
            self._manager.check_pending()
            found = [
                _checked(plugin, base)
                for base in KINDS
                for plugins in self._manager.subset_hook_caller(f"spcflow_{base.kind}s", others)()
                for plugin in plugins
            ]
        except BaseException:
            self._manager.unregister(module)
            raise
        for plugin in found:
            self.entries[plugin.kind][plugin.name].append(InstalledPlugin(plugin, origin))

    def conflicts(self) -> list[str]:
        """A sentence for each name that more than one plugin claims."""
        return [
            _conflict(kind, name, entries)
            for kind, names in self.entries.items()
            for name, entries in names.items()
            if len(entries) > 1
        ]

    def installed(self, base: type[Kind]) -> dict[str, type[Kind]]:
        """The usable plugins of one kind, by name."""
        names = sorted(self.entries[base.kind].items())
        return {name: cast(type[Kind], entries[0].plugin) for name, entries in names if len(entries) == 1}

    def find(self, base: type[Kind], name: str) -> type[Kind]:
        entries = self.entries[base.kind].get(name, [])
        if len(entries) > 1:
            raise InputError(_conflict(base.kind, name, entries))
        if not entries:
            cures = [our_type(base.kind, name) or did_you_mean(name, self.entries[base.kind])]
            cures += [f"The plugin {origin} failed to load ({why})." for origin, why in self.failures.items()]
            raise InputError(f"there is no {base.kind} of type '{name}'", cure=" ".join(cures).strip())
        return cast(type[Kind], entries[0].plugin)

    def validate(self, base: type[Kind], block: object, context: Mapping[str, Any] | None = None) -> Kind:
        """Build a plugin from `{type: name, ...}` or a bare name. Raises pydantic's `ValidationError`."""
        if isinstance(block, str):
            block = {"type": block}
        if not isinstance(block, Mapping) or not isinstance(block.get("type"), str):
            choices = did_you_mean("", self.entries[base.kind])
            raise _invalid((), f"a {base.kind} needs a 'type'. {choices}")
        try:
            plugin = self.find(base, block["type"])
        except InputError as error:
            raise _invalid(("type",), str(error)) from None
        options = {key: value for key, value in block.items() if key != "type"}
        return plugin.model_validate(options, context={**(context or {}), "registry": self})


def _invalid(location: tuple[str, ...], message: str) -> ValidationError:
    error = PydanticCustomError("plugin", "{message}", {"message": message})
    return ValidationError.from_exception_data(
        "plugin", [InitErrorDetails(type=error, loc=location, input=None)]
    )


def _checked(plugin: object, base: type[Plugin]) -> type[Plugin]:
    if not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise TypeError(f"spcflow_{base.kind}s must return subclasses of {base.__name__}, not {plugin!r}")
    if not isinstance(getattr(plugin, "name", None), str):
        raise TypeError(f"{plugin.__name__} needs a class attribute 'name'")
    if inspect.isabstract(plugin):
        raise TypeError(f"{plugin.__name__} must define {', '.join(sorted(plugin.__abstractmethods__))}")
    return plugin


def _conflict(kind: str, name: str, entries: Iterable[InstalledPlugin]) -> str:
    origins = " and ".join(entry.origin for entry in entries)
    return f"the {kind} '{name}' is claimed by {origins}. Uninstall or rename one of them."


@cache
def default_registry() -> Registry:
    """The plugins of every installed package."""
    return Registry(entry_points(group="spcflow"))
