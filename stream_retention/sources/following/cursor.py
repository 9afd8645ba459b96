"""Reads one log a block at a time, and hands its clicks out in their turn."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from stream_retention.formats.layouts import split_at_headers
from stream_retention.formats.parse.encodings import table_text, without_holes
from stream_retention.formats.parse.split_lines import whole_lines_in
from stream_retention.formats.spec.limits import MAX_RECORD_BYTES
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.documents import header_in
from stream_retention.readers.records import RecordReader
from stream_retention.sources.following.log_file import LogFile
from stream_retention.sources.following.positions import Position, digest
from stream_retention.sources.stream_time import Fetched, InputQueue

# The first block is small. It shows when a file's turn comes, and thousands may wait for theirs.
_FIRST_BLOCK, _BLOCK = 8 << 10, 1 << 20
_MOST_BLOCKS = 8  # that are held while a leap in time waits for witnesses


class ReplacedError(Exception):
    """The sign that a file no longer holds what was read from it."""


class _Block(NamedTuple):
    """Lines whose clicks wait, for finding a position within them."""

    start: Position
    before: bytes
    data: bytes

    @property
    def end(self) -> int:
        return self.start.offset + len(self.data)


class Cursor:
    """The place in one log: how far it was fetched, and how far its clicks were handed out."""

    def __init__(self, position: Position, reader: RecordReader, options: ReadOptions) -> None:
        self.fetched = position
        self.has_more = False  # behind the block that waits
        self._reader, self._options = reader, options
        self._blocks: deque[_Block] = deque()
        self._queue = InputQueue(position.newest)
        self._block_size = _FIRST_BLOCK

    @property
    def is_waiting(self) -> bool:
        """Whether clicks wait for their turn, so that no more need be fetched."""
        return self._queue.with_turns > 0

    @property
    def offset(self) -> int:
        """Of the first line not yet handed out."""
        first = self._queue.first_offset
        return self.fetched.offset if first is None else first

    def delivered(self) -> Position:
        if not self._blocks:
            return self.fetched
        start, before, data = self._blocks[0]
        position = start.moved(before, memoryview(data)[: self.offset - start.offset])
        return replace(position, newest=self._queue.newest_taken, in_long_line=False)

    def take(self, horizon: int) -> list[Fetched]:
        """The clicks up to that stream time."""
        due = self._queue.take(horizon)
        while self._blocks and self._blocks[0].end <= self.offset:
            self._blocks.popleft()
        return due

    def stop_waiting(self) -> None:
        """Gives their turns to the clicks that wait for later lines to bear out their dates."""
        self._queue.note_end()
        if self.fetched.newest != self._queue.newest_read:
            self.fetched = replace(self.fetched, newest=self._queue.newest_read)

    def fetch(self, file: LogFile, is_final: bool) -> None:
        """Read whole lines. If `is_final`, nobody will finish the last one, so it is read too."""
        self._fetch_block(file, is_final)
        if not self.has_more or len(self._blocks) >= _MOST_BLOCKS:
            self.stop_waiting()
        self._block_size = _BLOCK if self.is_waiting else min(4 * self._block_size, _BLOCK)

    def _fetch_block(self, file: LogFile, is_final: bool) -> None:
        position = self.fetched
        longest = self._options.policy.longest_record
        before, data, is_all = self._read_to_a_line_end(file)
        end = self._whole(data)
        if (is_all and is_final and not file.damage) or len(data) - end > longest:
            end = len(data)
        # A writer that does not append leaves a hole of zeros when its file is truncated.
        skipped = len(data) - len(data.lstrip(b"\0"))
        if position.in_long_line:
            skipped = data.find(b"\n") + 1 or len(data)
        whole = max(end, skipped)
        lines, layout = self._lines(data, skipped, whole)
        end = skipped + len(lines)
        self.has_more = not is_all or end < whole
        if not end:
            return
        clicks, starts = self._reader.read_lines(lines, layout)
        if len(clicks):
            self._blocks.append(_Block(replace(position, layout=layout), before, data[:end]))
            self._queue.append(clicks, position.offset + skipped + starts)
        is_cut = data[end - 1] != ord("\n")
        self.fetched = replace(
            position.moved(before, memoryview(data)[:end]),
            newest=self._queue.newest_read,
            layout=layout,
            in_long_line=is_cut and (len(lines) > longest or position.in_long_line),
        )

    def _read_to_a_line_end(self, file: LogFile) -> tuple[bytes, bytes, bool]:
        """A block, or as many as its first line takes, up to the limit on a record."""
        before, data, is_all = self._read(file, self._block_size)
        longest = self._options.policy.longest_record
        for size in (_BLOCK, longest + _BLOCK):
            if not is_all and not self._whole(data) and len(data) <= longest:
                before, data, is_all = self._read(file, size)
        if len(data) > _BLOCK and self._whole(data):
            # Millions of short lines may follow a long one. They wait for later blocks.
            for size in range(_BLOCK, len(data), _BLOCK):
                if self._whole(data[:size]):
                    return before, data[:size], False
        return before, data, is_all

    def _whole(self, data: bytes) -> int:
        """The end of the last line that is finished, with all its parts."""
        end = data.rfind(b"\n") + 1
        return whole_lines_in(data[:end]) if self._options.policy.joins_split_lines else end

    def _read(self, file: LogFile, size: int) -> tuple[bytes, bytes, bool]:
        """The bytes before the position come in the same read, so no truncation slips between."""
        position = self.fetched
        data = file.read(position.offset - position.sample_bytes, position.sample_bytes + size)
        before, data = data[: position.sample_bytes], data[position.sample_bytes :]
        if digest(before) != position.tail:
            raise ReplacedError
        return before, data, len(data) < size

    def _lines(self, data: bytes, start: int, end: int) -> tuple[bytearray, str | None]:
        """As much from `start` on as has one layout. Headers are made blank."""
        text = data[start:end]
        if self._options.policy.skips_zeros:
            text = without_holes(text)
        lines = bytearray(text)
        layout = self.fetched.layout
        if layout is None and self.fetched.offset < _FIRST_BLOCK:
            header = header_in(bytes(lines[:MAX_RECORD_BYTES]), self._options)
            if header and not header.missing:
                top = lines.splitlines(keepends=True)[: header.line + 1]
                layout = table_text(top[-1])[0].strip("\r\n")
                lines[: sum(map(len, top))] = b" " * (sum(map(len, top)) - 1) + b"\n"
        return next(split_at_headers(lines, layout))
