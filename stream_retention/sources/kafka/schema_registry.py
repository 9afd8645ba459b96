"""Turns records in a Schema Registry's wire format into JSON, so that every format applies.

| 0 | id of the schema: 4 bytes, big-endian | Avro, Protobuf or JSON |
"""

import logging
from collections.abc import Callable
from importlib import import_module
from time import monotonic
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np

from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.formats.spec.options import MAX_RECORD_BYTES
from stream_retention.sources.kafka.endpoint import Endpoint, EndpointError

log = logging.getLogger(__name__)

Converter = Callable[[bytes], bytes]
Schemas = dict[str, str]  # by name, each behind those that it refers to. The record's own is last.

_HEADER_BYTES = 5
_NO_SUCH_SCHEMA = 40403
_ASK_AGAIN_SECONDS = 5
_MOST_SCHEMAS = 1000


class SchemaRegistry:
    """Asks for each schema once."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._converters: dict[int, Converter] = {}
        self._unknown: dict[int, float] = {}  # with the time at which to ask again

    def as_json(self, values: Text) -> Text:
        """Other records stay as they are, and one that does not fit its schema becomes empty.

        Raises EndpointError while the registry cannot say what a record means.
        """
        is_framed = (values.lengths >= _HEADER_BYTES) & (values.lengths <= MAX_RECORD_BYTES)
        is_framed[is_framed] = values.data[values.starts[is_framed]] == 0
        if not is_framed.any():
            return values
        records = values.values()
        for row in np.flatnonzero(is_framed).tolist():
            records[row] = self._converted(records[row])
        return Text.of_bytes(records)

    def _converted(self, record: bytes) -> bytes:
        number = int.from_bytes(record[1:_HEADER_BYTES])
        if not (convert := self._converters.get(number) or self._look_up(number)):
            return b""
        try:
            return convert(record[_HEADER_BYTES:])
        except Exception as error:  # Its text may quote a visitor.
            log.warning(
                "dropping records that do not fit schema %d: %s", number, type(error).__name__
            )
            return b""

    def _look_up(self, number: int) -> Converter | None:
        if monotonic() < self._unknown.get(number, 0):
            return None
        for known in (self._converters, self._unknown):
            if len(known) >= _MOST_SCHEMAS:
                known.clear()
        try:
            found = self._schema(f"/schemas/ids/{number}")
        except EndpointError as error:
            if error.answer.get("error_code") != _NO_SUCH_SCHEMA:
                raise
            log.error("dropping records whose schema %s does not know", self._endpoint.url)
            self._unknown[number] = monotonic() + _ASK_AGAIN_SECONDS
            return None
        self._converters[number] = self._converter(number, found)
        return self._converters[number]

    def _schema(self, path: str, **query: str) -> dict[str, Any]:
        found = self._endpoint.ask(f"{path}?{urlencode(query)}".removesuffix("?"))
        if found.get("schemaType") == "PROTOBUF":  # As text it would need a compiler.
            found = self._endpoint.ask(f"{path}?{urlencode(query | {'format': 'serialized'})}")
        if not isinstance(found.get("schema"), str):
            raise EndpointError(f"{self._endpoint.url} does not answer like a Schema Registry")
        return found

    def _referred(self, found: dict[str, Any], seen: set[str]) -> Schemas:
        schemas: Schemas = {}
        for reference in found.get("references") or ():
            if (name := reference["name"]) not in seen:
                seen.add(name)
                subject, version = (quote(str(reference[x]), "") for x in ("subject", "version"))
                other = self._schema(f"/subjects/{subject}/versions/{version}", deleted="true")
                schemas |= self._referred(other, seen) | {name: other["schema"]}
        return schemas

    def _converter(self, number: int, found: dict[str, Any]) -> Converter:
        kind = str(found.get("schemaType") or "AVRO").lower()
        if kind == "json":
            return bytes
        if kind not in ("avro", "protobuf"):
            raise RunError(f"schema {number} is of type {kind!r}, which cannot be read")
        try:
            module = import_module(f"stream_retention.sources.kafka.{kind}_records")
        except ImportError:
            raise RunError(
                f"the records are {kind.title()}, which needs an extra. In a clone of "
                f"stream-retention, run: pip install '.[{kind}]'"
            ) from None
        schemas = self._referred(found, set()) | {f"schema-{number}": found["schema"]}
        try:
            converter: Converter = module.converter(schemas)
        except Exception as error:  # To drop its records would lose good clicks.
            raise RunError(f"cannot use schema {number} of {self._endpoint.url}: {error}") from None
        return converter
