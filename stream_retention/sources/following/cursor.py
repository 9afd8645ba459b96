"""Reads one log a block at a time, and hands its clicks out in their turn."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_retention.clicks import Clicks
from stream_retention.compiled.arrays import Ints
from stream_retention.formats.documents import header_in
from stream_retention.formats.encodings import table_text
from stream_retention.formats.layouts import split_at_headers
from stream_retention.formats.options import MAX_RECORD_BYTES, ReadOptions
from stream_retention.formats.records import RecordReader
from stream_retention.sources.following.log_file import LogFile
from stream_retention.sources.following.marks import Mark, digest
from stream_retention.units import LONG_AGO

# The first block is small. It shows when a file's turn comes, and thousands may wait for theirs.
_FIRST_BLOCK, _BLOCK = 8 << 10, 1 << 20


class ReplacedError(Exception):
    """The file no longer holds what was read from it."""


class _Block(NamedTuple):
    start: Mark
    before: bytes
    data: bytes
    clicks: Clicks
    line_starts: Ints
    turns: Ints  # the log's newest time so far, which never falls


class Cursor:
    def __init__(self, mark: Mark, reader: RecordReader, options: ReadOptions) -> None:
        self.fetched = mark
        self.has_more = False  # behind the block that waits
        self._reader, self._options = reader, options
        self._block: _Block | None = None
        self._taken = 0
        self._block_size = _FIRST_BLOCK

    @property
    def is_waiting(self) -> bool:
        return self._block is not None

    @property
    def offset(self) -> int:
        """Of the first line not yet handed out."""
        if not (block := self._block):
            return self.fetched.offset
        return block.start.offset + int(block.line_starts[self._taken])

    def delivered(self) -> Mark:
        if not (block := self._block):
            return self.fetched
        passed = memoryview(block.data)[: block.line_starts[self._taken]]
        newest = int(block.turns[self._taken - 1]) if self._taken else block.start.newest
        mark = block.start.moved(block.before, passed)
        return replace(mark, newest=newest, layout=self.fetched.layout, in_long_line=False)

    def take(self, horizon: int) -> tuple[Clicks, Ints] | None:
        """The clicks up to that time, with their turns."""
        if not (block := self._block) or block.turns[self._taken] > horizon:
            return None
        rows = slice(self._taken, int(block.turns.searchsorted(horizon, "right")))
        self._taken = rows.stop
        if rows.stop == len(block.turns):
            self._block = None
        return block.clicks.select(rows), block.turns[rows]

    def fetch(self, file: LogFile, is_final: bool) -> None:
        """Read whole lines. If `is_final`, nobody will finish the last one, so it is read too."""
        mark = self.fetched
        before, data, is_all = self._read(file, self._block_size)
        if not is_all and b"\n" not in data:
            before, data, is_all = self._read(file, _BLOCK)
        self._block_size = _BLOCK
        end = data.rfind(b"\n") + 1
        if (is_all and is_final and not file.damage) or len(data) - end > MAX_RECORD_BYTES:
            end = len(data)
        # A writer that does not append leaves a hole of zeros when its file is truncated.
        skipped = len(data) - len(data.lstrip(b"\0"))
        if mark.in_long_line:
            skipped = data.find(b"\n") + 1 or len(data)
        whole = max(end, skipped)
        lines, layout = self._lines(data, skipped, whole)
        end = skipped + len(lines)
        self.has_more = not is_all or end < whole
        if not end:
            return
        clicks, starts = self._reader.read_lines(lines, layout)
        times = np.where(clicks.reasons == 0, clicks.times, LONG_AGO)
        turns = np.maximum.accumulate(np.maximum(times, mark.newest))
        is_cut = data[end - 1] != ord("\n")
        self.fetched = replace(
            mark.moved(before, memoryview(data)[:end]),
            newest=int(turns.max(initial=mark.newest)),
            layout=layout,
            in_long_line=is_cut and (len(lines) > MAX_RECORD_BYTES or mark.in_long_line),
        )
        if len(clicks):
            self._block = _Block(mark, before, data[:end], clicks, starts + skipped, turns)
            self._taken = 0

    def _read(self, file: LogFile, size: int) -> tuple[bytes, bytes, bool]:
        """The bytes before the mark come in the same read, so a truncation cannot slip between."""
        mark = self.fetched
        data = file.read(mark.offset - mark.sample_bytes, mark.sample_bytes + size)
        before, data = data[: mark.sample_bytes], data[mark.sample_bytes :]
        if digest(before) != mark.tail:
            raise ReplacedError
        return before, data, len(data) < size

    def _lines(self, data: bytes, start: int, end: int) -> tuple[bytearray, str | None]:
        """As much from `start` on as has one layout. Headers are made blank."""
        lines, layout = bytearray(data[start:end]), self.fetched.layout
        if layout is None and self.fetched.offset < _FIRST_BLOCK:
            header = header_in(bytes(lines[:MAX_RECORD_BYTES]), self._options)
            if header and not header.missing:
                top = lines.splitlines(keepends=True)[: header.line + 1]
                layout = table_text(top[-1])[0].strip("\r\n")
                lines[: sum(map(len, top))] = b" " * (sum(map(len, top)) - 1) + b"\n"
        return next(split_at_headers(lines, layout))
