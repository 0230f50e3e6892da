"""The JSON Schema of a spec as it is written, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from spcflow.core.derived import DerivedField
from spcflow.core.options import Options
from spcflow.registry import KINDS, Registry
from spcflow.spec.condition import Condition
from spcflow.spec.monitor import MonitorSpec
from spcflow.spec.root import Spec

_VARIABLE = {"type": "string", "pattern": r"\$\{"}
# YAML 1.1 parsers hand `1e-3` to the validator as text.
_NUMBER_AS_TEXT = {"type": "string", "pattern": r"\$\{|^[-+]?[0-9.]+[eE][-+]?[0-9]+$"}
_SCALAR = {"type": ["string", "number", "boolean"]}


class _AsWritten(GenerateJsonSchema):
    """Allows what the loader allows: variables anywhere, bare text, and single items for lists."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def str_schema(self, schema: core_schema.StringSchema) -> JsonSchemaValue:
        return dict(_SCALAR)

    def float_schema(self, schema: core_schema.FloatSchema) -> JsonSchemaValue:
        return {"anyOf": [super().float_schema(schema), _NUMBER_AS_TEXT]}

    def int_schema(self, schema: core_schema.IntSchema) -> JsonSchemaValue:
        return {"anyOf": [super().int_schema(schema), _NUMBER_AS_TEXT]}

    def bool_schema(self, schema: core_schema.BoolSchema) -> JsonSchemaValue:
        return {"anyOf": [super().bool_schema(schema), _VARIABLE]}

    def literal_schema(self, schema: core_schema.LiteralSchema) -> JsonSchemaValue:
        return {"anyOf": [super().literal_schema(schema), _VARIABLE]}

    def function_before_schema(self, schema: core_schema.BeforeValidatorFunctionSchema) -> JsonSchemaValue:
        inner = super().function_before_schema(schema)
        return {"anyOf": [inner, inner["items"]]} if "items" in inner else inner


def spec_schema(registry: Registry) -> dict[str, Any]:
    """With the options of every installed plugin."""
    plugins = {base.kind: registry.installed(base) for base in KINDS}
    classes: list[type[Options]] = [Spec, MonitorSpec, Condition, DerivedField]
    classes += [plugin for named in plugins.values() for plugin in named.values()]
    references, top = models_json_schema(
        [(cls, "validation") for cls in classes], schema_generator=_AsWritten
    )
    definitions = top["$defs"]
    key_of = {cls: reference["$ref"].rpartition("/")[2] for (cls, _), reference in references.items()}
    for kind, named in plugins.items():
        for name, plugin in named.items():
            definitions[key_of[plugin]].setdefault("properties", {})["type"] = {"const": name}
        choices = {name: references[plugin, "validation"] for name, plugin in named.items()}
        definitions[f"any-{kind}"] = _one_of_types(choices)
    tests = definitions[key_of[Condition]]
    definitions[key_of[Condition]] = {"anyOf": [tests, _SCALAR, {"type": "array", "items": _SCALAR}]}
    definitions[key_of[DerivedField]] = {"anyOf": [definitions[key_of[DerivedField]], {"type": "string"}]}
    root = definitions.pop(key_of[Spec])
    monitor = references[MonitorSpec, "validation"]
    root["properties"]["defaults"] |= monitor
    root["properties"]["monitors"]["additionalProperties"] = {"anyOf": [monitor, {"type": "null"}]}
    root |= {"$schema": GenerateJsonSchema.schema_dialect, "title": "spcflow spec", "$defs": definitions}
    return dict(_finished(root | {"patternProperties": {"^x-": {}}}))


def _one_of_types(choices: dict[str, Any]) -> dict[str, Any]:
    """if/then, not oneOf, so that an editor complains only about the type that was chosen."""
    names = {"anyOf": [{"enum": list(choices)}, _VARIABLE]}
    branches = [
        {"if": {"properties": {"type": {"const": name}}, "required": ["type"]}, "then": reference}
        for name, reference in choices.items()
    ]
    block = {"type": "object", "properties": {"type": names}, "allOf": branches}
    return {"if": {"type": "string"}, "then": names, "else": block}


def _finished(node: Any) -> Any:
    if isinstance(node, list):
        return [_finished(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = {key: _finished(value) for key, value in node.items()}
    # pydantic takes a bound on the length of an item-or-list for one on text.
    for bound in ("min", "max"):
        if f"{bound}Length" in node and "items" in node.get("anyOf", [{}])[0]:
            node[f"{bound}Items"] = node.pop(f"{bound}Length")
    if "x-plugin" in node:
        node["$ref"] = f"#/$defs/any-{node.pop('x-plugin')}"
    return node
