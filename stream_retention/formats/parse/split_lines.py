"""Joins the parts into which Docker and CRI split a long line of a container's output."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.formats.spec.limits import MAX_BATCH_BYTES
from stream_retention.formats.spec.wrappers import STAMP

_DOCKERS_PART_BYTES = 16384
_SHORTEST_PIECE = len("2026-01-01T0Z stdout F")
_CRI = re.compile(rf"({STAMP} (stdout|stderr) )([PF]) ?".encode())
_DOCKER = re.compile(rb'(\{"log": ?")((?:[^"\\]++|\\.)*+)(", ?"stream": ?"(stdout|stderr)".*)')


class _Piece(NamedTuple):
    """One line of the log. The whole line would have all the texts between `head` and `tail`."""

    head: bytes
    text: bytes
    tail: bytes
    stream: bytes
    is_last: bool


def _piece(line: bytes) -> _Piece | None:
    if cri := _CRI.match(line):
        text = line[cri.end() :].removesuffix(b"\r")
        return _Piece(cri[1] + b"F ", text, b"", cri[2], cri[3] == b"F")
    if docker := _DOCKER.fullmatch(line):
        text = docker[2]
        is_ended = text.endswith(b"n") and (len(text) - len(text[:-1].rstrip(b"\\"))) % 2 == 0
        # Shippers take the line feed off, so only a text of Docker's full length is a part.
        return _Piece(
            docker[1], text, docker[3], docker[4], is_ended or len(text) < _DOCKERS_PART_BYTES
        )
    return None


def may_have_parts(block: bytes | bytearray) -> bool:
    """A log is known by its first line, as searching all of every log would cost too much."""
    head = bytes(block[:200]).lstrip()
    if head.startswith(b'{"log":'):
        return bool(Text.of_lines(as_bytes(block)).lengths.max() > _DOCKERS_PART_BYTES)
    return bool(_CRI.match(head)) and (b" stdout P " in block or b" stderr P " in block)


def _pieces_in(lines: Text) -> Iterator[tuple[int, _Piece]]:
    """The lines that a container's runtime wrote, each with its row."""
    view = lines.data.data
    rows = np.flatnonzero(lines.lengths >= _SHORTEST_PIECE)
    for row, start, end in zip(
        rows.data, lines.starts[rows].data, lines.ends[rows].data, strict=True
    ):
        if piece := _piece(view[start:end].tobytes()):
            yield row, piece


def joined(block: bytearray) -> tuple[Text, Ints]:
    """The records, and where each one's first part starts. A line that is left unfinished is
    there as far as it goes.
    """
    lines = Text.of_lines(as_bytes(block), with_blanks=False)
    if not may_have_parts(block):
        return lines, lines.starts
    is_record = np.ones(len(lines.starts), np.bool_)
    parts: dict[int, list[bytes]] = {}  # by the row of the first
    waiting: dict[bytes, int] = {}  # that row by stream, as the two are interleaved
    for row, piece in _pieces_in(lines):
        if piece.stream in waiting:
            parts[waiting[piece.stream]].insert(-1, piece.text)
            is_record[row] = False
            if piece.is_last:
                del waiting[piece.stream]
        elif not piece.is_last:
            parts[row] = [piece.head, piece.text, piece.tail]
            waiting[piece.stream] = row
    data = bytearray(block)  # The joined lines go behind the others.
    starts, ends = lines.starts.copy(), lines.ends.copy()
    for row, texts in parts.items():
        starts[row] = len(data)
        for text in texts:
            data += text
        ends[row] = len(data)
    return Text(as_bytes(data), starts, ends).select(is_record), lines.starts[is_record]


def whole_lines_in(block: bytes | bytearray) -> int:
    """How much of the block can be read before more of the log is known."""
    if not may_have_parts(block):
        return len(block)
    lines = Text.of_lines(as_bytes(block), with_blanks=False)
    first_held = 0  # a row
    waiting: set[bytes] = set()  # streams
    for row, piece in _pieces_in(lines):
        first_held = first_held if waiting else row
        if piece.is_last:
            waiting.discard(piece.stream)
        else:
            waiting.add(piece.stream)
    whole = int(lines.starts[first_held])
    return whole if waiting and len(block) - whole < MAX_BATCH_BYTES else len(block)
