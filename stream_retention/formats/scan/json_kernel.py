"""The one scanner for JSON. It knows how to step over a scalar, and nothing else of the grammar.

Records of one stream differ in their scalars, and hardly in the text between those:

    {"type":"page","context":{"ip":"  192.0.2.8  ","port":  443  }}
    └──────────── edge ────────────┘            └─ edge ─┘       └ edge

So a graph of such texts, which `json_graph` learns from examples, is followed from scalar to
scalar. The weights of the edges add up to a number that names the record's shape, in any order of
its keys. A shape's program says which scalars go into which columns.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte, load_word, prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short
from stream_retention.formats.scan.spans import copy_bytes
from stream_retention.formats.scan.time_scanner import hex_digit, is_digit

# An edge's row. HEAD is up to seven bytes of its text, which is all in `Graph.texts` from TEXT on.
# FOLLOWS is the first edge that can follow its scalar, and OTHER the next to try in its place.
HEAD, LENGTH, TEXT, LEADS_TO, SLOT, WEIGHT, FOLLOWS, OTHER = range(8)
# What an edge leads to. A string that may hold JSON is left to Python if it does. A fixed one,
# whose value tells the format, is the end of the edge's own text.
END, BARE, STRING, STRING_OR_JSON, FIXED = range(5)
# Kinds of scalars. A program's step has a bit for each kind that it accepts.
NULL, PLAIN, ESCAPED, INTEGER, LONG_INTEGER, DECIMAL, BOOLEAN, ODD = range(8)
# A record's outcome is one of these, or the number of its plan.
NO_EDGE, NO_SHAPE, LEFT = -3, -2, -1

_QUOTE, _BACKSLASH = b'"\\'
_NULL, _TRUE, _FALSE = (int.from_bytes(word, "little") for word in (b"null", b"true", b"false"))
_U = int.from_bytes(b"\\u", "little")
_UNESCAPED = np.zeros(256, np.uint8)
_UNESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_LONGEST_NUMBER = 40


class Graph(NamedTuple):
    """The edges, shapes and programs that the scanner follows.

    Edge 0 only leads to the first ones. A program is its plan's number and its length, and then for
    each step a column, a slot and the accepted kinds.
    """

    edges: Ints
    texts: Bytes
    shapes: Ints  # a hash table, of a shape's number and where its program is
    programs: Ints
    slots: Ints  # the start, end and kind of the latest scalar in each. Slot 0 is for the unused.


class Found(NamedTuple):
    """The scanner's output."""

    outcomes: Ints
    details: Ints  # the shape, or else the last edge that fitted
    cells: Ints  # by row and column: the start, and the end above three bits for the kind


class Columns(NamedTuple):
    """Some rows of the scanner's output, by column."""

    starts: Ints
    ends: Ints
    kinds: Bytes
    seen: Ints  # a bit for each kind that the column has


@kernel
def _string_end(data: Bytes, at: int, end: int) -> int:
    """The closing quote of a string with escapes, or `end` if one of those is wrong."""
    while at < end:
        quote = find_byte(data, _QUOTE, at, end)
        at = find_byte(data, _BACKSLASH, at, quote)
        if at == quote:
            return quote
        if at + 5 < end and data[at + 1] == ord("u"):
            if _code_point(data, at + 2) < 0:
                return end
        elif at + 1 >= end or _UNESCAPED[data[at + 1]] == 0:
            return end
        at += 2
    return end


@kernel
def _code_point(data: Bytes, at: int) -> int:
    """Of four hex digits, or −1."""
    value = 0
    for index in range(at, at + 4):
        digit = hex_digit(data[index])
        if digit < 0:
            return -1
        value = 16 * value + digit
    return value


@kernel
def _digits_end(data: Bytes, at: int, end: int) -> int:
    """`end` if there is none, or too many."""
    start = at
    while at < end and is_digit(data[np.uint64(at)]):
        at += 1
    return at if start < at <= start + _LONGEST_NUMBER else end


@kernel
def _bare_end(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """The end and the kind of a number, true, false or null. `end` if it is none of them."""
    if data[start] > ord("9"):
        last = min(start + 4 + (data[start] == ord("f")), end)
        word = load_short(data, start, last)
        is_boolean = word in (_TRUE, _FALSE)
        return last if is_boolean or word == _NULL else end, BOOLEAN if is_boolean else NULL
    at = start + (data[start] == ord("-"))
    at = at + 1 if at < end and data[at] == ord("0") else _digits_end(data, at, end)
    digits = at - start
    kind = (
        INTEGER if digits < 19 else LONG_INTEGER if digits == 19 and data[start] < ord("9") else ODD
    )
    if at < end and data[at] == ord("."):
        at, kind = _digits_end(data, at + 1, end), DECIMAL if digits < 15 else ODD
    if at + 1 < end and data[at] | 0x20 == ord("e"):
        has_sign = data[at + 1] == ord("+") or data[at + 1] == ord("-")
        at, kind = _digits_end(data, at + 1 + has_sign, end), ODD
    return at, ODD if data[start] == ord("-") else kind


@kernel
def _fits(graph: Graph, edge: int, data: Bytes, at: int, end: int) -> bool:
    edges, row = graph.edges, np.uint64(edge)
    length, text = edges[row, LENGTH], edges[row, TEXT]
    if at + length > end:
        return False
    if length < 8:
        if load_short(data, at, at + length) != edges[row, HEAD]:
            return False
    else:
        index = length - 8
        differs = load_word(data, at) ^ load_word(graph.texts, text)
        while index > 0:
            differs |= load_word(data, at + index) ^ load_word(graph.texts, text + index)
            index -= 8
        if differs:
            return False
    if edges[row, LEADS_TO] >= STRING:
        return True
    if edges[row, LEADS_TO] == END or at + length == end:
        return bool(edges[row, LEADS_TO] == END and at + length == end)
    # Such a text is also the start of those that lead to a string or go on into an object.
    byte = data[at + length]
    return bool(byte > _QUOTE and byte | 0x20 != ord("{") and byte != ord("]"))


@kernel
def _walk(graph: Graph, data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Fills the slots. Gives NO_SHAPE with the shape, or else what stopped it."""
    edges, slots = graph.edges, graph.slots
    backslash, shape, last = find_byte(data, _BACKSLASH, at, end), 1, 0
    while True:
        edge = edges[np.uint64(last), FOLLOWS]
        while edge != 0 and not _fits(graph, edge, data, at, end):
            edge = edges[np.uint64(edge), OTHER]
        if edge == 0:
            return NO_EDGE, last
        row = np.uint64(edge)
        start, leads_to = at + edges[row, LENGTH], edges[row, LEADS_TO]
        last, shape = edge, shape + edges[row, WEIGHT]
        if leads_to == END:
            return NO_SHAPE, shape
        if leads_to == BARE:
            at, kind = _bare_end(data, start, end)
        elif leads_to == FIXED:
            at, kind = start - 1, PLAIN
            start = at
            while data[np.uint64(start - 1)] != _QUOTE:
                start -= 1
        else:
            at, kind = find_byte(data, _QUOTE, start, end), PLAIN
            if backslash < start:
                backslash = find_byte(data, _BACKSLASH, start, end)
            if backslash < at:
                at, kind = _string_end(data, backslash, end), ESCAPED
        if at >= end or (leads_to == STRING_OR_JSON and _may_be_json(data, start, at)):
            return LEFT, 0
        slot = np.uint64(edges[row, SLOT])
        slots[slot, 0], slots[slot, 1], slots[slot, 2] = start, at, kind


@kernel
def _may_be_json(data: Bytes, start: int, end: int) -> bool:
    first = data[np.uint64(start)]
    if first == ord("["):
        first = data[start + 1]
        start += 1
    is_escaped = first == _BACKSLASH and start + 5 < end and data[start + 4] & 0xFD == ord("5")
    return bool(first == ord("{") or is_escaped)


@kernel
def _run(graph: Graph, program: int, data: Bytes, found: Found, row: int) -> int:
    """A column takes its first scalar that is not null, "" or "-"."""
    programs, slots = graph.programs, graph.slots
    column, is_missing, place = -1, True, np.uint64(row)
    for step in range(program + 2, program + 2 + 3 * programs[program + 1], 3):
        slot, own = np.uint64(programs[np.uint64(step + 1)]), programs[np.uint64(step)]
        start, end, kind = slots[slot, 0], slots[slot, 1], slots[slot, 2]
        if own != column or (is_missing and kind != NULL):
            if programs[np.uint64(step + 2)] >> kind & 1 == 0:
                return LEFT
            column, end = own, start if kind == NULL else end
            is_missing = end == start or (end == start + 1 and data[start] == ord("-"))
            found.cells[place, np.uint64(2 * column)] = start
            found.cells[place, np.uint64(2 * column + 1)] = end << 3 | kind
    return int(programs[program])


@kernel
def scan(graph: Graph, records: Text, rows: Ints, found: Found) -> None:
    data, shapes = records.data, graph.shapes
    for row in rows:
        start, end = records.starts[row], records.ends[row]
        for ahead in range(start + 2048, end + 2048, 64):
            prefetch_row(data, ahead)
        outcome, detail = _walk(graph, data, start, end)
        if outcome == NO_SHAPE:
            place = detail & len(shapes) - 1
            while shapes[place, 1] != 0 and shapes[place, 0] != detail:
                place = place + 1 & len(shapes) - 1
            if shapes[place, 1] != 0:
                outcome = _run(graph, shapes[place, 1], data, found, row)
        found.outcomes[row], found.details[row] = outcome, detail


@kernel
def gather(found: Found, rows: Ints, sources: Ints, columns: Columns) -> None:
    """`sources` has, by column and plan, that plan's own number of the column, or −1."""
    cells, (starts, ends, kinds, seen) = found.cells, columns
    for column in range(len(seen)):
        line, bits = np.uint64(column), 0
        for number in range(len(rows)):
            row, place, start, end = np.uint64(rows[number]), np.uint64(number), 0, NULL
            source = sources[line, np.uint64(found.outcomes[row])]
            if source >= 0:
                start, end = (
                    cells[row, np.uint64(2 * source)],
                    cells[row, np.uint64(2 * source + 1)],
                )
            starts[line, place], ends[line, place] = start, end >> 3
            kinds[line, place], bits = end & 7, bits | 1 << (end & 7)
        seen[column] = bits


def unescaped(text: Text, is_sound: Bools) -> Text:
    """In a new buffer. A row with half a surrogate pair is marked as not sound."""
    rows = len(text.starts)
    data = np.empty(int(text.lengths.sum()), np.uint8)
    result = Text(data, np.empty(rows, np.int64), np.empty(rows, np.int64))
    _unescape(text, result, is_sound)
    return result


@kernel
def _put_letter(target: Bytes, at: int, code: int) -> int:
    """As UTF-8."""
    more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    target[at] = (0xFF80 >> more) * (more > 0) & 0xFF | code >> 6 * more
    for index in range(1, more + 1):
        target[at + index] = 0x80 | code >> 6 * (more - index) & 0x3F
    return at + more + 1


@kernel
def _unescape(text: Text, result: Text, is_sound: Bools) -> None:
    data, target, to = text.data, result.data, 0
    for row in range(len(is_sound)):
        at, end = text.starts[row], text.ends[row]
        result.starts[row] = to
        while at < end:
            run = find_byte(data, _BACKSLASH, at, end) - at
            copy_bytes(target, to, data, at, run)
            at, to = at + run, to + run
            if at < end and data[at + 1] != ord("u"):
                target[to] = _UNESCAPED[data[at + 1]]
                at, to = at + 2, to + 1
            elif at < end:
                code, at = _code_point(data, at + 2), at + 6
                if code >> 10 == 0x36 and at + 5 < end and load_short(data, at, at + 2) == _U:
                    low = _code_point(data, at + 2)
                    if low >> 10 == 0x37:
                        code, at = 0x10000 + ((code & 0x3FF) << 10 | low & 0x3FF), at + 6
                is_sound[row] &= code >> 11 != 0x1B
                to = _put_letter(target, to, code)
        result.ends[row] = to
