"""Records that each hold one event, as lines of a file or messages of a topic do."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.events.clicks import Clicks, Reason
from stream_retention.events.fields import Fields
from stream_retention.formats import layouts
from stream_retention.formats.parse.detection import Detector, Part
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.formats.spec.lookup import decode_object
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.rules import Rules
from stream_retention.web.paths import decode

log = logging.getLogger(__name__)

_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1a]")
_CONVERT = "Only JSON and text can be read: convert the topic, as with ksqlDB or Kafka Connect"


class RecordReader:
    """Takes records through format detection and the rules."""

    def __init__(self, rules: Rules, options: ReadOptions) -> None:
        self._rules, self._options, self._detector = rules, options, Detector(options)

    def read(
        self, records: Text, envelopes: Envelopes | None = None, layout: str | None = None
    ) -> Clicks:
        """One row for each record, in their order."""
        parts = self._detector.parts(records, envelopes, layout)
        clicks = self._join([self._with_names(part, records, layout) for part in parts])
        if envelopes:
            _name_binary(records.select(np.flatnonzero(clicks.reasons == Reason.MALFORMED)[:5]))
        return clicks

    def read_lines(self, block: bytearray, layout: str | None) -> tuple[Clicks, Ints]:
        """One row for each line that is not blank, and where in the block each begins."""
        lines = events_in(block)
        return self.read(lines, None, layout), lines.starts

    def _with_names(self, part: Part, records: Text, layout: str | None) -> Part:
        return part._replace(fields=with_named_values(part, records, layout, self._options))

    def _join(self, parts: list[Part]) -> Clicks:
        # The rules go by the first event that the middleware sent.
        parts.sort(key=lambda part: part.rows.min(initial=np.iinfo(np.int64).max))
        batches = [self._rules.apply(part.fields) for part in parts]
        if len(parts) == 1 and (parts[0].rows[1:] > parts[0].rows[:-1]).all():
            return batches[0]
        return Clicks.join(batches).select(np.argsort(np.concatenate([p.rows for p in parts])))


def with_named_values(
    part: Part, records: Text, layout: str | None, options: ReadOptions
) -> Fields:
    """A line that names no fields is one value, with an empty name."""

    def named_values(row: int) -> Mapping[str, Any]:
        (record,) = records.select(part.rows[row : row + 1]).values()
        line, described = decode(record).strip(), options.log_format or layout
        parse = layouts.format_of(described, options).from_text if described else None
        return (parse(line) if parse else decode_object(line)) or {"": line}

    return part.fields._replace(named_values=named_values)


def events_in(block: bytearray) -> Text:
    return Text.of_lines(as_bytes(block), with_blanks=False)


def _name_binary(unread: Text) -> None:
    for record in unread.values():
        if record.startswith(b"\0") and len(record) > 5 and not record.startswith(b"{", 5):
            log.warning("records are Avro or Protobuf, with a Schema Registry id. %s", _CONVERT)
        elif _BINARY.search(record[:200]):
            log.warning("records are binary, perhaps Avro or Protobuf. %s", _CONVERT)
