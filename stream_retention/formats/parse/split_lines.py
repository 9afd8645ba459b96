"""Joins the parts into which Docker and CRI split a long line of a container's output."""

import re
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.formats.spec.options import MAX_BATCH_BYTES
from stream_retention.formats.spec.wrappers import STAMP

_DOCKERS_PART_BYTES = 16384
_CRI = re.compile(rf"({STAMP} (stdout|stderr) )([PF]) ?".encode())
_DOCKER = re.compile(rb'(\{"log": ?")((?:[^"\\]++|\\.)*+)(", ?"stream": ?"(stdout|stderr)".*)')


class _Piece(NamedTuple):
    """One line of the log. The whole line would have all the texts between `head` and `tail`."""

    head: bytes
    text: bytes
    tail: bytes
    stream: bytes
    is_last: bool


class Joined(NamedTuple):
    """A block's records."""

    records: Text
    starts: Ints  # of each record's first part, in the block
    whole: int  # Up to here, no line waits for parts that are not in the block.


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


def joined(block: bytearray) -> Joined:
    """A line that is left unfinished is there as far as it goes."""
    lines = Text.of_lines(as_bytes(block), with_blanks=False)
    if not may_have_parts(block):
        return Joined(lines, lines.starts, len(block))
    records: list[list[bytes]] = []
    starts, whole = [], 0
    waiting: dict[bytes, list[bytes]] = {}  # by stream, as the two are interleaved
    for start, line in zip(lines.starts.tolist(), lines.values(), strict=True):
        whole = whole if waiting else start
        piece = _piece(line)
        if piece and piece.stream in waiting:
            waiting[piece.stream].insert(-1, piece.text)
        else:
            is_first = piece and not piece.is_last
            records.append([piece.head, piece.text, piece.tail] if piece and is_first else [line])
            starts.append(start)
        if piece and piece.is_last:
            waiting.pop(piece.stream, None)
        elif piece:
            waiting.setdefault(piece.stream, records[-1])
    is_held = waiting and len(block) - whole < MAX_BATCH_BYTES
    texts = Text.of_bytes(list(map(b"".join, records)))
    return Joined(texts, np.array(starts, np.int64), whole if is_held else len(block))


def whole_lines_in(block: bytes | bytearray) -> int:
    """How much of the block can be read before more of the log is known."""
    return joined(bytearray(block)).whole if may_have_parts(block) else len(block)
