"""Avro's binary encoding to JSON. Needs the extra `avro`."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from io import BytesIO
from typing import Any

import msgspec
from fastavro import parse_schema, schemaless_reader
from fastavro._read_py import schemaless_reader as uncompiled_reader
from fastavro.read import LOGICAL_READERS

_COMPOUND_TYPES = ("record", "error", "enum", "fixed", "array", "map")
_LENIENT = "lenient-"


def converter(schemas: Mapping[str, str]) -> Callable[[bytes], bytes]:
    """The last schema is the records' own, and may use the names of those before it."""
    *referred, own = [_for_reading(json.loads(text)) for text in schemas.values()]
    if own == "bytes":  # Confluent's serializers write these as they are, with no length.
        return bytes
    named: dict[str, Any] = {}
    for each in referred:
        parse_schema(each, named)
    # fastavro keeps the referred types only with a record, and the own schema may be a union. A
    # record of one field is encoded just as that field is.
    fields = [{"name": "value", "type": own}]
    schema = parse_schema({"type": "record", "name": "_Wrapper", "fields": fields}, named)
    # The compiled reader overflows the stack on a record that is nested deeply enough.
    read: Any = uncompiled_reader if _can_nest(schema, named, ()) else schemaless_reader

    def convert(body: bytes) -> bytes:
        stream = BytesIO(body)
        value = read(stream, schema, None, handle_unicode_errors="replace")["value"]
        if stream.tell() != len(body):
            raise ValueError("bytes are left over")
        if isinstance(value, str | bytes):  # a log line
            return value.encode() if isinstance(value, str) else value
        return msgspec.json.encode(value)

    return convert


def _for_reading(schema: Any) -> Any:
    """The schema without defaults and aliases, and with lenient logical types.

    Registries accept defaults that fastavro refuses. Only a reader with a schema of its own needs
    them, and records are read here with their writer's.
    """
    if isinstance(schema, list):
        return [_for_reading(branch) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    kind = schema["type"]
    lenient_type = f"{_LENIENT}{schema.get('logicalType')}"
    is_logical = f"{kind}-{lenient_type}" in LOGICAL_READERS
    if kind not in _COMPOUND_TYPES and not is_logical:
        return _for_reading(kind)
    unused = ("default", "aliases", "logicalType")
    result = {key: value for key, value in schema.items() if key not in unused}
    if is_logical:
        result["logicalType"] = lenient_type
    for key in schema.keys() & {"items", "values"}:
        result[key] = _for_reading(schema[key])
    if "fields" in schema:
        result["fields"] = [
            {"name": field["name"], "type": _for_reading(field["type"])}
            for field in schema["fields"]
        ]
    return result


def _read_leniently(read: Callable[..., Any], value: Any, *schemas: Any) -> Any:
    """A value that its logical type cannot hold, such as an empty UUID, stays as it was written."""
    try:
        return read(value, *schemas)
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return value


def _add_lenient_types() -> None:
    """Under names of their own, so that fastavro stays as it is for others in the process."""
    for key, read in list(LOGICAL_READERS.items()):
        kind, _, logical_type = key.partition("-")
        LOGICAL_READERS[f"{kind}-{_LENIENT}{logical_type}"] = partial(_read_leniently, read)


def _can_nest(schema: Any, named: Mapping[str, Any], within: tuple[str, ...]) -> bool:
    """Whether a record in it can hold another of its own type."""
    if isinstance(schema, str):
        return schema in within or (schema in named and _can_nest(named[schema], named, within))
    if isinstance(schema, list):
        parts = schema
    elif "fields" in schema:
        parts, within = [field["type"] for field in schema["fields"]], (*within, schema["name"])
    else:
        parts = [schema[key] for key in ("type", "items", "values") if key in schema]
    return any(_can_nest(part, named, within) for part in parts)


_add_lenient_types()
