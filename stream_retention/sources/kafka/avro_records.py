"""Avro's binary encoding to JSON. Needs the extra `avro`."""

import json
from collections.abc import Callable, Mapping
from io import BytesIO
from typing import Any

import msgspec
from fastavro import parse_schema, schemaless_reader
from fastavro._read_py import schemaless_reader as uncompiled_reader


def converter(schemas: Mapping[str, str]) -> Callable[[bytes], bytes]:
    """The last schema is the records' own, and may use the names of those before it."""
    named: dict[str, Any] = {}
    *_, schema = [parse_schema(json.loads(text), named) for text in schemas.values()]
    # The compiled reader overflows the stack on a record that is nested deeply enough.
    read: Any = uncompiled_reader if _can_nest(schema, named, ()) else schemaless_reader

    def convert(body: bytes) -> bytes:
        stream = BytesIO(body)
        value = read(stream, schema, None, handle_unicode_errors="replace")
        if stream.tell() != len(body):
            raise ValueError("bytes are left over")
        if isinstance(value, str | bytes):  # a log line
            return value.encode() if isinstance(value, str) else value
        return msgspec.json.encode(value)

    return convert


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
