"""The one scanner for lines that are fields with fixed text between: a server's log, or a table.

It takes only lines that it reads exactly as their format's Python would, and leaves the others.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte, load_word, prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, encode, load_short
from stream_retention.formats.scan.masks import WINDOW, lowest_bit, mask_of
from stream_retention.formats.scan.spans import Scanned
from stream_retention.formats.scan.time_scanner import is_digit, read_digits
from stream_retention.formats.spec.format import NO_VALUE, Template
from stream_retention.formats.spec.plan import Plan

# A line's outcome. An unsure one may fit in Python, and so is not offered to later templates.
NO_FIT, UNSURE, FITS = range(3)
# `spec.log_format` has most of these as regular expressions. From _WORD on, none is empty.
_SHAPES = (
    *("any", "rest", "time", "request", "list", "host", "path", "mark", "digits"),
    *("word", "iso", "number", "decimal", "cell", "tab_cell", "address", "stamp"),
)
_ANY, _REST, _TIME, _REQUEST, _LIST, _HOST, _PATH, _MARK, _DIGITS = range(9)
_WORD, _ISO, _NUMBER, _DECIMAL, _CELL, _TAB_CELL, _ADDRESS, _STAMP = range(9, 17)
# A slot's row. The text behind it is in `_Program.texts`, and its first seven bytes in _HEAD. The
# first row has only a text. _RUN counts the slots from this one on that end at one same byte.
_SHAPE, _STOP, _HEAD, _TEXT, _LENGTH, _IS_USED, _RUN, _START, _END = range(9)
_SPACE, _QUOTE, _TAB = b' "\t'
_STD = int.from_bytes(b"std", "little")  # as in CRI's stdout
_SPACES, _TOP_BITS = np.uint64(0x2020202020202020), np.uint64(0x8080808080808080)
_LONGEST_CELL = 128 << 10
_FAILED, _IN_DOUBT = -1, -2

# By shape and byte: 1 where a run of that shape goes on. 2 for what Python may take for a space.
_RUNS = np.zeros((len(_SHAPES), 256), np.uint8)
_RUNS[[_WORD, _LIST, _HOST, _PATH]] = [2] * 32 + [0] + [1] * 95 + [2] * 128
_RUNS[[_WORD, _LIST, _HOST, _PATH], _TAB] = 0
_RUNS[[_LIST, _HOST, _PATH], _QUOTE] = 0
_RUNS[[_LIST, _HOST, _PATH], list(b",/?")] = 0
_RUNS[[_DIGITS, _NUMBER, _DECIMAL], ord("0") : ord("9") + 1] = 1
_RUNS[[_DIGITS, _DECIMAL, _DECIMAL], list(b"..-")] = 1
_RUNS[_ISO, list(b"0123456789:.TZ+-")] = 1
_RUNS[_DIGITS, 128:] = 2
_NO_VALUES = np.array([int.from_bytes(each.encode(), "little") for each in sorted(NO_VALUE)])


class _Program(NamedTuple):
    """A template and its plan, as the kernel takes them."""

    slots: Ints
    texts: Bytes
    steps: Ints  # a column, its first slot and its last, and whether NO_VALUE means nothing there
    status_slot: int  # or 0
    last_word: int  # the last slot that must be printable ASCII, or 0
    has_cells: bool
    is_open: bool
    has_escapes: bool


def names_of(template: Template) -> list[str]:
    return ["time" if slot.name == "clock" else slot.name for slot in template.slots if slot.name]


@lru_cache(maxsize=256)
def _program_of(template: Template, plan: Plan) -> _Program:
    names = ["", *("time" if slot.name == "clock" else slot.name for slot in template.slots)]
    used = {path for paths in plan.columns.values() for path in paths}
    texts = [encode(text) for text in (template.start, *(slot.behind for slot in template.slots))]
    shapes = [_ANY, *(_SHAPES.index(slot.shape) for slot in template.slots)]
    slots = np.zeros((len(names), _END + 1), np.int64)
    slots[:, _SHAPE], slots[:, _LENGTH] = shapes, list(map(len, texts))
    slots[1:, _TEXT] = slots[:-1, _LENGTH].cumsum()
    slots[:, _IS_USED] = [name in used for name in names]
    slots[:, _HEAD] = [int.from_bytes(text[:7], "little") for text in texts]
    # Behind the last field is no text, so that stops at the delimiter of the others.
    slots[:, _STOP] = [(text or texts[-2] or b" ")[0] for text in texts]
    for number in range(len(names) - 2, 0, -1):
        if shapes[number] in (_ANY, _WORD, _TAB_CELL) and len(texts[number]) == 1:
            is_alike = (shapes[number + 1], texts[number + 1]) == (shapes[number], texts[number])
            slots[number, _RUN] = 1 + is_alike * slots[number + 1, _RUN]
    status = names.index("status") if "status" in names and not plan.is_table else 0
    last_word = max((number for number, shape in enumerate(shapes) if shape == _WORD), default=0)
    steps = [
        (column, names.index(path), _last_slot(template, names.index(path)), name in plan.blanked)
        for column, (name, paths) in enumerate(plan.columns.items())
        for path in paths
    ]
    pool = np.frombuffer(bytearray().join(texts) + b"\0", np.uint8)
    table = np.array(steps, np.int64).reshape(-1, 4)
    return _Program(slots, pool, table, status, last_word, _CELL in shapes, *template[2:])


def _last_slot(template: Template, first: int) -> int:
    """A time may be in pieces."""
    pieces = [number for number, slot in enumerate(template.slots, 1) if slot.name == "clock"]
    return pieces[-1] if first in pieces else first


def scan_lines(template: Template, plan: Plan, lines: Text) -> tuple[Scanned, Bytes]:
    """The lines that fit, and each line's outcome."""
    program, count = _program_of(template, plan), len(lines.starts)
    outcomes = np.zeros(count, np.uint8)
    starts, ends = np.empty((2, len(plan.columns), count), np.int64)
    fitting = _scan(program._replace(slots=program.slots.copy()), lines, outcomes, starts, ends)
    columns = {
        name: Text(lines.data, starts[number, :fitting], ends[number, :fitting])
        for number, name in enumerate(plan.columns)
    }
    return Scanned(plan, np.flatnonzero(outcomes == FITS), columns), outcomes


@kernel
def _has_text(program: _Program, slot: int, data: Bytes, at: int, end: int) -> bool:
    text, length = program.slots[np.uint64(slot), _TEXT], program.slots[np.uint64(slot), _LENGTH]
    index = min(length, 7)
    if (
        at + length > end
        or load_short(data, at, at + index) != program.slots[np.uint64(slot), _HEAD]
    ):
        return False
    while index < length and data[np.uint64(at + index)] == program.texts[np.uint64(text + index)]:
        index += 1
    return bool(index == length)


@kernel
def _run_end(shape: int, data: Bytes, at: int, end: int) -> int:
    while at < end and _RUNS[np.uint64(shape), data[np.uint64(at)]] == 1:
        at += 1
    return _IN_DOUBT if at < end and _RUNS[shape, data[at]] == 2 else at


@kernel
def _words_end(count: int, data: Bytes, at: int, end: int) -> int:
    """Of so many words, with one space between them."""
    for number in range(count):
        if number > 0 and (at == end or data[at] != _SPACE):
            return _FAILED
        start = at + (number > 0)
        at = _run_end(_WORD, data, start, end)
        if at <= start:
            return min(at, _FAILED)
    return at


@kernel
def _list_end(data: Bytes, at: int, end: int) -> int:
    at = _run_end(_LIST, data, at, end)
    while 0 <= at < end - 1:
        start = at
        if data[at] == ord(","):
            start += 1 + (data[at + 1] == _SPACE)
        elif at + 2 < end and data[at] == _SPACE == data[at + 2] and data[at + 1] == ord(":"):
            start += 3
        further = _run_end(_LIST, data, start, end)
        if start in (at, further):
            break
        at = further
    return at


@kernel
def _spaced_end(shape: int, data: Bytes, at: int, end: int) -> int:
    """Of the shapes that are seldom needed."""
    if shape == _LIST:
        return _list_end(data, at, end)
    if shape == _MARK:
        return at + (at < end and data[at] == ord("?"))
    if shape != _TIME and shape != _REQUEST:
        last = _run_end(shape, data, at, end)
        return _FAILED if last == at and shape >= _WORD else last
    at = _words_end(3 if shape == _REQUEST else 1, data, at, end)
    if shape == _REQUEST or at < 0:
        return at
    has_sign = at + 6 <= end and data[at] == _SPACE and int(data[at + 1]) in (0x2B, 0x2D)
    return (
        at + 6
        if has_sign and read_digits(data, at + 2, 4) >= 0
        else _IN_DOUBT
        if has_sign
        else _FAILED
    )


@kernel
def _cell(data: Bytes, at: int, end: int, delimiter: int, is_used: bool) -> tuple[int, int, int]:
    """Its value's start and end, and its own end, which is negative if it is not plain."""
    while at < end and data[np.uint64(at)] == _SPACE:
        at += 1
    if at < end and data[np.uint64(at)] == _QUOTE:
        start, last = at + 1, find_byte(data, _QUOTE, at + 1, end)
        while last + 1 < end and data[last + 1] == _QUOTE and not is_used:
            last = find_byte(data, _QUOTE, last + 2, end)
        at = last + 1 if last < end else _IN_DOUBT
    else:
        start, last = at, find_byte(data, delimiter, at, end)
        at = last
    if is_used:
        while start < last and data[np.uint64(start)] == _SPACE:
            start += 1
        while start < last and data[np.uint64(last - 1)] == _SPACE:
            last -= 1
        if start < last and (_may_be_space(data, start, last) or _ends_in_space(data, start, last)):
            at = _IN_DOUBT
    return start, last, at


@kernel
def _may_be_space(data: Bytes, at: int, end: int) -> bool:
    """Whether the letter there may be white space, or a byte-order mark."""
    byte = data[np.uint64(at)]
    if byte < 0xC2:
        return bool(byte < _SPACE)
    return bool(
        byte == 0xC2
        or byte == 0xEF
        or (0xE1 <= byte <= 0xE3 and at + 1 < end and data[at + 1] <= 0x9A)
    )


@kernel
def _ends_in_space(data: Bytes, start: int, end: int) -> bool:
    at = end - 1
    while at > start and data[np.uint64(at)] & 0xC0 == 0x80:
        at -= 1
    return _may_be_space(data, at, end)


@kernel
def _word_end(shape: int, data: Bytes, start: int, end: int) -> int:
    """Of an address up to its port, or of a word that begins with a year."""
    last = find_byte(data, _SPACE, start, end)
    if shape == _STAMP:
        has_year = last > start + 5 and data[start + 4] == ord("-")
        return last if has_year and read_digits(data, start, 4) >= 0 else _FAILED
    last -= 1
    while last > start and data[np.uint64(last)] != ord(":"):
        last -= 1
    return last if last > start else _FAILED


@kernel
def _is_status(data: Bytes, start: int, end: int) -> bool:
    if end == start + 3:
        return read_digits(data, start, 3) >= 0
    return bool(end == start + 1 and data[start] == ord("0"))


@kernel
def _fit_run(slots: Ints, number: int, data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The next slot and its start. Near the buffer's end, some of the run may be left."""
    first = np.uint64(number)
    stop, behind, base = slots[first, _STOP], number + slots[first, _RUN], at
    shortest = slots[first, _SHAPE] == _WORD
    while base + WINDOW <= len(data) and base < end:
        mask = mask_of(data, stop, base)
        while mask != 0:
            last, mask = base + lowest_bit(mask), mask & mask - 1
            if last >= end or last < at + shortest:
                return number, _FAILED
            slots[np.uint64(number), _START], slots[np.uint64(number), _END] = at, last
            number, at = number + 1, last + 1
            if number == behind:
                return number, at
        base += WINDOW
    return number, at


@kernel
def _fit(program: _Program, data: Bytes, at: int, end: int) -> int:
    slots = program.slots
    if not _has_text(program, 0, data, at, end):
        return NO_FIT
    at += slots[0, _LENGTH]
    number = 0
    while number + 1 < len(slots):
        number += 1
        if slots[np.uint64(number), _RUN] > 0:
            number, at = _fit_run(slots, number, data, at, end)
            if at < 0:
                return NO_FIT
        slot, start = np.uint64(number), at
        shape, length = slots[slot, _SHAPE], slots[slot, _LENGTH]
        stop = slots[slot, _STOP]
        if shape in (_ANY, _WORD, _TAB_CELL):
            at = last = find_byte(data, stop, at, end)
            if shape == _WORD and at == start:
                return NO_FIT
            while shape == _ANY and at < end and not _has_text(program, number, data, at, end):
                at = last = find_byte(data, stop, at + 1, end)
        elif shape == _CELL:
            start, last, at = _cell(data, at, end, stop, slots[slot, _IS_USED] != 0)
        elif shape >= _ADDRESS:
            at = last = _word_end(shape, data, at, end)
        else:
            at = last = end if shape == _REST else _spaced_end(shape, data, at, end)
        if at < 0 or not _has_text(program, number, data, at, end):
            return UNSURE if at == _IN_DOUBT else NO_FIT
        slots[slot, _START], slots[slot, _END], at = start, last, at + length
    start, last = slots[program.status_slot, _START], slots[program.status_slot, _END]
    if program.status_slot and not _is_status(data, start, last):
        return UNSURE if start < last and data[start] >= 0x80 else NO_FIT
    if at == end or (program.is_open and int(data[at]) in (_SPACE, _TAB)):
        return FITS
    return UNSURE if _RUNS[_WORD, data[at]] == 2 else NO_FIT


@kernel
def _is_plain(data: Bytes, start: int, end: int) -> bool:
    """Whether it has only printable ASCII."""
    if end - start < 8:
        return False
    word = load_word(data, end - 8)
    odd = word | word - _SPACES
    for at in range(start, end - 8, 8):
        word = load_word(data, at)
        odd |= word | word - _SPACES
    return not odd & _TOP_BITS


@kernel
def _is_doubtful(program: _Program, data: Bytes, start: int, end: int, fits: bool) -> bool:
    if program.has_cells:
        return end - start > _LONGEST_CELL or find_byte(data, ord("\r"), start, end) < end
    if program.has_escapes:
        return find_byte(data, ord("\\"), start, end) < end
    has_words = fits and program.last_word > 0
    return has_words and not _is_plain(data, start, program.slots[program.last_word, _END])


@kernel
def _is_no_value(data: Bytes, start: int, end: int) -> bool:
    is_found = False
    if end - start < 8 and start < end and not is_digit(data[start]):
        word = load_short(data, start, end)
        for each in _NO_VALUES:
            is_found |= word == each
    return is_found


@kernel
def _scan(program: _Program, lines: Text, outcomes: Bytes, starts: Ints, ends: Ints) -> int:
    """The lines that fit have their spans side by side. Returns their number."""
    data, slots, steps, count = lines.data, program.slots, program.steps, np.uint64(0)
    for row in range(len(outcomes)):
        start, end = lines.starts[row], lines.ends[row]
        for ahead in (1024, 1088, 1152, 1216):
            prefetch_row(data, start + ahead)
        if program.has_cells and start < end and data[end - 1] == ord("\r"):
            end -= 1
        outcome = _fit(program, data, start, end)
        is_doubtful = _is_doubtful(program, data, start, end, outcome == FITS)
        outcomes[row] = UNSURE if is_doubtful else outcome
        if outcomes[row] != FITS:
            continue
        column, is_missing = -1, True
        for number in range(len(steps)):
            step = np.uint64(number)
            if steps[step, 0] != column or is_missing:
                column = steps[step, 0]
                first = slots[np.uint64(steps[step, 1]), _START]
                last = slots[np.uint64(steps[step, 2]), _END]
                last = first if steps[step, 3] and _is_no_value(data, first, last) else last
                is_missing = last == first or (last == first + 1 and data[first] == ord("-"))
                starts[np.uint64(column), count], ends[np.uint64(column), count] = first, last
        count += np.uint64(1)
    return int(count)


def may_have_prefix(lines: Text, begin_with_time: bool) -> Bools:
    """False only where `wrappers.without_prefix` would leave no line of the layout."""
    result = np.zeros(len(lines.starts), np.bool_)
    _mark_prefixed(lines, begin_with_time, result)
    return result


@kernel
def _is_stamp(data: Bytes, at: int, end: int) -> bool:
    return bool(at + 11 < end and data[at + 4] == ord("-") and data[at + 10] == ord("T"))


@kernel
def _mark_prefixed(lines: Text, begin_with_time: bool, result: Bools) -> None:
    data = lines.data
    for row in range(len(result)):
        start, end = lines.starts[row], lines.ends[row]
        space = second = find_byte(data, _SPACE, start, end)
        while second < end - 1 and data[second] == _SPACE:
            second += 1
        if (
            start == end
            or data[start] == ord("<")
            or data[start] == ord("@")
            or find_byte(data, 0x1B, start, end) < end
        ):
            result[row] = True
        elif _is_stamp(data, start, end):
            # Behind a prefix with a time, the line's own is the second to the fourth word.
            is_prefixed = load_short(data, second, min(second + 3, end)) == _STD
            for _ in range(3):
                is_prefixed |= _is_stamp(data, space + 1, end)
                space = find_byte(data, _SPACE, min(space + 1, end), end)
            result[row] = is_prefixed or not begin_with_time
        elif second < end:
            is_month = space == start + 3 and ord("A") <= data[start] <= ord("Z")
            is_pod = data[start] == ord("[") and data[start + 1] == ord("p")
            result[row] = is_month or is_pod or int(data[second]) in (0x7C, 0x3C)
