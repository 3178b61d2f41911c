"""Dataclasses to JSON and back, by their fields and annotations. So a new field needs no code of its own."""

import dataclasses
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints, is_typeddict

Kind = TypeVar("Kind")

JSON_NAME = "json"  # in a field's metadata
NOT_IN_JSON = {JSON_NAME: None}


def called(name: str) -> dict[str, str]:
    """Return the metadata for a field that has another name in JSON."""
    return {JSON_NAME: name}


def list_json_names(kind: Any) -> dict[str, str]:
    """Return the name in JSON of each field that is there."""
    names = {field.name: field.metadata.get(JSON_NAME, field.name) for field in dataclasses.fields(kind)}
    return {name: json_name for name, json_name in names.items() if json_name}


def write_fields(instance: Any) -> dict[str, Any]:
    return {json_name: write_value(getattr(instance, name)) for name, json_name in list_json_names(instance).items()}


def write_value(value: Any) -> Any:
    """Return a value as JSON holds it. A dataclass that adds to its fields there has a `to_json`."""
    if hasattr(value, "to_json"):
        return value.to_json()
    if dataclasses.is_dataclass(value):
        return write_fields(value)
    if isinstance(value, tuple):
        return [write_value(element) for element in value]
    return value


@cache
def list_annotations(kind: Any) -> dict[str, Any]:
    return get_type_hints(kind)


def read_fields(kind: type[Kind], data: Any) -> Kind:
    """Make a dataclass from its JSON, or raise a TypeError or a ValueError. What is null or missing gets its default."""
    annotations = list_annotations(kind)  # type: ignore[arg-type]
    given = expect(data, dict)
    values = {}
    for name, json_name in list_json_names(kind).items():
        if given.get(json_name) is not None:
            values[name] = read_value(annotations[name], given[json_name])
    return kind(**values)


def read_value(kind: Any, data: Any) -> Any:
    parts = get_args(kind)
    if isinstance(kind, UnionType):  # always of one kind and None
        return None if data is None else read_value(parts[0], data)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return read_fields(kind, data)
    if is_typeddict(kind):
        given = expect(data, dict)
        return {name: read_value(part, given.get(name)) for name, part in list_annotations(kind).items()}
    if get_origin(kind) is dict:
        return {name: read_value(parts[1], value) for name, value in expect(data, dict).items()}
    if get_origin(kind) is tuple:
        elements = expect(data, list)
        kinds = [parts[0]] * len(elements) if parts[-1] is ... else parts
        return tuple(read_value(part, element) for part, element in zip(kinds, elements, strict=True))
    return expect(data, float | int if kind is float else kind)


def expect(data: Any, kind: Any) -> Any:
    if not isinstance(data, kind):
        raise TypeError(f"Expected {kind}, and not {type(data).__name__}.")
    return data
