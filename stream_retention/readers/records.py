"""Records, as the lines of a file or the messages of a topic are."""

import logging
import re

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.events.clicks import Clicks, Reason
from stream_retention.formats.parse.detection import Detector, Part
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.formats.parse.split_lines import joined
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.rules import Rules

log = logging.getLogger(__name__)

_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1a]")
_CONVERT = "Only JSON and text can be read: convert the topic, as with ksqlDB or Kafka Connect"


class RecordReader:
    """Takes records through format detection and the rules."""

    def __init__(self, rules: Rules, options: ReadOptions, is_compiled: bool = True) -> None:
        self._rules, self._options = rules, options
        self._detector = Detector(options, is_compiled)

    def read(
        self, records: Text, envelopes: Envelopes | None = None, layout: str | None = None
    ) -> Clicks:
        return self.read_each(records, envelopes, layout)[0]

    def read_each(
        self, records: Text, envelopes: Envelopes | None = None, layout: str | None = None
    ) -> tuple[Clicks, Ints]:
        """One row for each event, in their order, and the number of each one's record."""
        parts, origins = self._detector.detect(records, envelopes, layout)
        clicks = self._join(parts)
        if envelopes:
            _name_binary(records.select(origins[clicks.reasons == Reason.MALFORMED.value][:5]))
        return clicks, origins

    def read_lines(self, block: bytearray, layout: str | None) -> tuple[Clicks, Ints]:
        """One row for each event, and where in the block its line begins."""
        records, starts = records_in(block, self._options)
        clicks, origins = self.read_each(records, None, layout)
        return clicks, starts[origins]

    def _join(self, parts: list[Part]) -> Clicks:
        # The rules go by the first event that the middleware sent.
        parts.sort(key=lambda part: part.rows.min(initial=np.iinfo(np.int64).max))
        batches = [self._rules.apply(part.fields) for part in parts]
        if len(parts) == 1 and (parts[0].rows[1:] > parts[0].rows[:-1]).all():
            return batches[0]
        order = np.argsort(np.concatenate([part.rows for part in parts]), kind="stable")
        return Clicks.join(batches).select(order)


def records_in(block: bytearray, options: ReadOptions) -> tuple[Text, Ints]:
    """The lines that are not blank, and where each begins."""
    if options.is_legacy:
        lines = Text.of_lines(as_bytes(block), with_blanks=False)
        return lines, lines.starts
    return joined(block)[:2]


def _name_binary(unread: Text) -> None:
    for record in unread.values():
        if record.startswith(b"\0") and len(record) > 5 and not record.startswith(b"{", 5):
            log.warning("records are Avro or Protobuf, with a schema's id. Add --schema-registry")
        elif _BINARY.search(record[:200]):
            log.warning("records are binary, perhaps Avro or Protobuf. %s", _CONVERT)
