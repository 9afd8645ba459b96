"""Turns records in a Schema Registry's wire format into JSON, so that every format applies.

| 0 | id of the schema: 4 bytes, big-endian | Avro, Protobuf or JSON |
"""

import logging
import re
from collections.abc import Callable
from importlib import import_module
from time import monotonic
from typing import Any
from urllib.parse import quote, urlencode

import numpy as np

from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.formats.spec.limits import MAX_RECORD_BYTES
from stream_retention.sources.kafka.endpoint import Endpoint, EndpointError

log = logging.getLogger(__name__)

Converter = Callable[[bytes], bytes]
Schemas = dict[str, str]  # by name, each behind those that it refers to. The record's own is last.

_HEADER_BYTES = 5
_NO_SUCH_SCHEMA = 40403
_FORBIDDEN_OR_NOT_FOUND = ("403", "404")  # A registry's error code begins with the HTTP status.
_ASK_AGAIN_SECONDS = 5
_MOST_SCHEMAS = 1000
_CONTEXT = re.compile(r":\.[^:]*:")  # in front of a subject, as in ":.staging:clicks-value"
_BASE64 = re.compile(r"[A-Za-z0-9+/=]*")


class SchemaRegistry:
    """The client of a Schema Registry. It asks for each schema once."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        # By topic and id: in another of the registry's contexts, an id means another schema.
        self._converters: dict[tuple[str, int], Converter] = {}
        self._unknown: dict[tuple[str, int], float] = {}  # with the time at which to ask again

    def as_json(self, values: Text, topic: str = "") -> Text:
        """A topic's records, with those in the wire format as JSON.

        Other records stay as they are, and one that does not fit its schema becomes empty.
        Raises EndpointError while the registry cannot say what a record means.
        """
        is_framed = (values.lengths >= _HEADER_BYTES) & (values.lengths <= MAX_RECORD_BYTES)
        is_framed[is_framed] = values.data[values.starts[is_framed]] == 0
        if not is_framed.any():
            return values
        records = values.values()
        for row in np.flatnonzero(is_framed).tolist():
            records[row] = self._converted(records[row], topic)
        return Text.of_bytes(records)

    def _converted(self, record: bytes, topic: str) -> bytes:
        number = int.from_bytes(record[1:_HEADER_BYTES])
        convert = self._converters.get((topic, number)) or self._look_up(topic, number)
        if not convert:
            return b""
        try:
            return convert(record[_HEADER_BYTES:])
        except Exception as error:  # Its text may quote a visitor.
            log.warning(
                "dropping records that do not fit schema %d: %s", number, type(error).__name__
            )
            return b""

    def _look_up(self, topic: str, number: int) -> Converter | None:
        if monotonic() < self._unknown.get((topic, number), 0):
            return None
        for known in (self._converters, self._unknown):
            if len(known) >= _MOST_SCHEMAS:
                known.clear()
        try:
            found = self._schema_by_id(topic, number)
        except EndpointError as error:
            if error.answer.get("error_code") != _NO_SUCH_SCHEMA:
                raise
            log.error("dropping records whose schema %s does not know", self._endpoint.url)
            self._unknown[topic, number] = monotonic() + _ASK_AGAIN_SECONDS
            return None
        converter = self._converter(number, found)
        self._converters[topic, number] = converter
        return converter

    def _schema_by_id(self, topic: str, number: int) -> dict[str, Any]:
        """Asks as Confluent's consumers do: the topic's subject leads to the right context."""
        path = f"/schemas/ids/{number}"
        try:
            return self._schema(path, subject=f"{topic}-value")
        except EndpointError as error:
            if not str(error.answer.get("error_code")).startswith(_FORBIDDEN_OR_NOT_FOUND):
                raise
        return self._schema(path)  # Producers may name their subjects otherwise.

    def _schema(self, path: str, **query: str) -> dict[str, Any]:
        query["referenceFormat"] = "qualified"  # Each referred subject then names its context.
        found = self._endpoint.ask(f"{path}?{urlencode(query)}")
        is_protobuf = found.get("schemaType") == "PROTOBUF"
        if is_protobuf:  # As text it would need a compiler.
            found = self._endpoint.ask(f"{path}?{urlencode(query | {'format': 'serialized'})}")
        if not isinstance(found.get("schema"), str):
            raise EndpointError(f"{self._endpoint.url} does not answer like a Schema Registry")
        if is_protobuf and not _BASE64.fullmatch(found["schema"]):
            raise RunError(
                f"{self._endpoint.url} ignores format=serialized and gives Protobuf schemas only "
                "as text, which cannot be read. Upgrade it: Redpanda has that format from 25.2"
            )
        return found

    def _referred(self, found: dict[str, Any], seen: set[str]) -> Schemas:
        """All the schemas that this one needs, directly or through others."""
        schemas: Schemas = {}
        for reference in found.get("references") or ():
            if (name := reference["name"]) not in seen:
                seen.add(name)
                subject = quote(_in_context_of(found, str(reference["subject"])), "")
                version = quote(str(reference["version"]), "")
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


def _in_context_of(referring: dict[str, Any], subject: str) -> str:
    """A referred subject that names no context lies in that of the schema which refers to it."""
    context = _CONTEXT.match(str(referring.get("subject")))
    return context[0] + subject if context and not _CONTEXT.match(subject) else subject
