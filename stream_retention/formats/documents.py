"""A whole file: finds its format and reads it."""

import io
import logging
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice

from stream_retention.clicks import Clicks, Reason
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.errors import RunError
from stream_retention.formats.encodings import line_blocks, table_text
from stream_retention.formats.options import MAX_RECORD_BYTES, TABLE_FORMATS, ReadOptions
from stream_retention.formats.records import RecordReader
from stream_retention.formats.rules import Rules
from stream_retention.formats.table import (
    HEADER_SEARCH_LINES,
    explain_missing,
    find_header,
    read_table,
)
from stream_retention.parallel import map_in_order

log = logging.getLogger(__name__)

_OTHER_FILES = {
    b"PK\x03\x04": "is a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV",
    b"PAR1": "is a Parquet file. Export it as CSV or JSON Lines",
    b"Obj\x01": "is an Avro file. Export it as CSV or JSON Lines",
}
_WHOLE_JSON = "is one JSON document, not one event a line. Convert it, as with: jq -c '.[]'"


def read_document(
    name: str, blocks: Iterator[bytes], rules: Sequence[Rules], options: ReadOptions
) -> Iterator[Clicks]:
    """Rules keep caches, so there is one set of them for each thread to use."""
    lines = line_blocks(blocks, options.encoding)
    head = next(lines, bytearray())
    if len(head) < MAX_RECORD_BYTES:  # A last line with no line feed comes by itself.
        head += next(lines, b"")
    sample = bytes(head[:MAX_RECORD_BYTES])
    for magic, advice in _OTHER_FILES.items():
        if sample.startswith(magic):
            raise RunError(advice)
    readers = [partial(_read_lines, RecordReader(each, options)) for each in rules]

    if options.format == "auto" or options.format in TABLE_FORMATS:
        top = list(islice(io.StringIO(table_text(sample)[0], newline=""), HEADER_SEARCH_LINES))
        header = find_header(top, options)
        if header and not header.missing:
            yield from read_table(
                _text_lines(name, chain([head], lines)), header, rules[0], options
            )
            return
        is_table = options.format in TABLE_FORMATS
        if is_table or (readers[0](bytearray(sample)).reasons == Reason.MALFORMED).all():
            start = b"".join(sample[:200].split())
            if start.startswith(b'[{"') or sample.split()[:1] == [b"{"]:
                raise RunError(_WHOLE_JSON)
            if header and (is_table or len(header.missing) < 3 or header.line == 0):
                raise RunError(explain_missing(header, options))
            if is_table and start:
                raise RunError("has no header line with names between commas, semicolons or tabs")
    yield from map_in_order(readers, chain([head], lines))


def _read_lines(reader: RecordReader, block: bytearray) -> Clicks:
    lines = Text.of_lines(as_bytes(block))
    is_event = lines.stripped().lengths > 0
    return reader.read(lines if is_event.all() else lines.select(is_event))


def _text_lines(name: str, blocks: Iterable[bytearray]) -> Iterator[str]:
    has_warned = False
    for block in blocks:
        text, is_legacy = table_text(block)
        if is_legacy and not has_warned:
            log.warning(
                "%s is not UTF-8. Reading it as Windows-1252; --encoding names another", name
            )
            has_warned = True
        yield from io.StringIO(text, newline="")
