"""A whole file: finds whether it is a table or lines, and reads it."""

import io
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

from stream_retention.core.errors import RunError
from stream_retention.core.parallel import Result, map_in_order
from stream_retention.events.clicks import Clicks, Reason
from stream_retention.formats.layouts import split_at_headers
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.parse.encodings import line_blocks, table_text
from stream_retention.formats.parse.table import read_table
from stream_retention.formats.spec.options import MAX_RECORD_BYTES, TABLE_FORMATS, ReadOptions
from stream_retention.formats.spec.table_header import (
    HEADER_SEARCH_LINES,
    Header,
    explain_missing,
    find_header,
)
from stream_retention.readers.records import RecordReader, events_in
from stream_retention.rules.rules import Rules

log = logging.getLogger(__name__)

_OTHER_FILES = {
    b"PK\x03\x04": "is a ZIP archive or an Excel workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook. Save the sheet as CSV",
    b"PAR1": "is a Parquet file. Export it as CSV or JSON Lines",
    b"Obj\x01": "is an Avro file. Export it as CSV or JSON Lines",
}
_WHOLE_JSON = "is one JSON document, not one event a line. Convert it, as with: jq -c '.[]'"

Piece = tuple[bytearray, str | None]  # whole lines, and their layout


class Document(NamedTuple):
    """An open file: its blocks of lines, and its header if it is a table."""

    blocks: Iterator[bytearray]
    header: Header | None  # of a table

    def pieces(self) -> Iterator[Piece]:
        layout = None
        for block in self.blocks:
            for piece in split_at_headers(block, layout):
                layout = piece[1]
                yield piece

    def table_lines(self, name: str) -> Iterator[str]:
        return _text_lines(name, self.blocks)


def open_document(blocks: Iterator[bytes], options: ReadOptions) -> Document:
    lines = line_blocks(blocks, options.encoding)
    head = next(lines, bytearray())
    if len(head) < MAX_RECORD_BYTES:  # A last line with no line feed comes by itself.
        head += next(lines, b"")
    sample = bytes(head[:MAX_RECORD_BYTES])
    refuse_other_files(sample)
    header = header_in(sample, options)
    if (header is None or header.missing) and _may_be_table(options):
        _refuse_if_no_lines(sample, header, options)
        header = None
    return Document(chain([head], lines), header)


def read_document(
    name: str,
    blocks: Iterator[bytes],
    rules: Sequence[Rules],
    options: ReadOptions,
    digest: Callable[[Clicks], Result],
) -> list[Result]:
    """Rules keep caches, so there is one set of them for each thread to use."""
    document = open_document(blocks, options)
    if document.header:
        tables = read_table(document.table_lines(name), document.header, options)
        return [digest(rules[0].apply(fields)) for fields in tables]

    def read(reader: RecordReader, piece: Piece) -> Result:
        return digest(reader.read_lines(*piece)[0])

    readers = [partial(read, RecordReader(each, options)) for each in rules]
    pieces = document.pieces()
    first = list(map(readers[0], islice(pieces, 1)))  # Its events decide for the later ones.
    return first + map_in_order(readers, pieces)


def refuse_other_files(start: bytes) -> None:
    for magic, advice in _OTHER_FILES.items():
        if start.startswith(magic):
            raise RunError(advice)


def header_in(start: bytes, options: ReadOptions) -> Header | None:
    if not _may_be_table(options):
        return None
    top = islice(io.StringIO(table_text(start)[0], newline=""), HEADER_SEARCH_LINES)
    return find_header(["" if line.lstrip().startswith("{") else line for line in top], options)


def _may_be_table(options: ReadOptions) -> bool:
    return not options.log_format and options.format in ("auto", *TABLE_FORMATS)


def _refuse_if_no_lines(sample: bytes, header: Header | None, options: ReadOptions) -> None:
    is_table = options.format in TABLE_FORMATS
    parts = (
        part
        for block, layout in split_at_headers(bytearray(sample), None)
        for part in Detector(options).parts(events_in(block), None, layout)
    )
    if is_table or all((part.fields.reasons == Reason.MALFORMED).all() for part in parts):
        start = b"".join(sample[:200].split())
        if start.startswith(b'[{"') or sample.split()[:1] == [b"{"]:
            raise RunError(_WHOLE_JSON)
        if header and (is_table or _is_likely_header(header)):
            raise RunError(explain_missing(header, options))
        if is_table and start:
            raise RunError("has no header line with names between commas, semicolons or tabs")


def _is_likely_header(header: Header) -> bool:
    """An agent's commas and semicolons make no header of a line in an unknown log format."""
    is_log = any(sign in name for name in header.names for sign in ("Mozilla/", "HTTP/", "GET /"))
    return not is_log and (len(header.missing) < 3 or header.line == 0)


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
