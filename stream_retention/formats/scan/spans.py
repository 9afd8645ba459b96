"""What the scanners give: for each column of a plan, spans of the records. Kernels refine them."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, encode, is_space, load_short, look_ahead
from stream_retention.formats.scan.time_scanner import is_digit
from stream_retention.formats.spec.plan import Plan

_GET, _HTTP, _HTTPS, _PROTOCOL = (
    int.from_bytes(word, "little") for word in (b"GET", b"http:", b"https:", b" HTTP/")
)
_SPACE = ord(" ")


class Scanned(NamedTuple):
    """Records of one plan that a kernel has read. Columns are named as in `Plan.columns`."""

    plan: Plan
    rows: Ints
    columns: dict[str, Text]
    is_numeric_time: Bools | None = None
    # JSON's null is not the same as an empty value.
    has_no_time: Bools | None = None
    has_no_request: Bools | None = None


def with_request_lines(
    requests: Text, items: Text, is_request: bool, prefers_request: bool
) -> tuple[Text, Bools]:
    """The items, and whose method is not GET. `events.fields` has the twin."""
    requests, items = requests.beside(items)
    items = Text(items.data, items.starts.copy(), items.ends.copy())
    is_other = np.zeros(len(items.starts), np.bool_)
    _take_targets(requests, items, is_request, prefers_request, is_other)
    return items, is_other


@kernel
def _begins(data: Bytes, at: int, end: int, word: int, length: int) -> bool:
    return at + length <= end and load_short(data, at, at + length) == word


@kernel
def _take_targets(
    requests: Text, items: Text, is_request: bool, prefers_request: bool, is_other: Bools
) -> None:
    data = requests.data
    for row in range(len(is_other)):
        start, end = requests.starts[row], requests.ends[row]
        space, has_no_item = start, items.starts[row] == items.ends[row]
        while space < end and ord("A") <= data[space] <= ord("Z"):
            space += 1
        target = space + 1
        if not (start < space and target < end and data[space] == _SPACE) or not (
            data[target] == ord("/")
            or data[target] == ord("*")
            or _begins(data, target, end, _HTTP, 5)
            or _begins(data, target, end, _HTTPS, 6)
        ):
            if is_request and has_no_item and start < end and data[start] == ord("/"):
                items.starts[row], items.ends[row] = start, end
            continue
        is_other[row] = space - start != 3 or load_short(data, start, space) != _GET
        version = end
        while is_digit(data[version - 1]) or data[version - 1] == ord("."):
            version -= 1
        if target < version - 6 < end - 6 and _begins(data, version - 6, end, _PROTOCOL, 6):
            end = version - 6
        if has_no_item or prefers_request:
            items.starts[row], items.ends[row] = target, end


def with_dates(dates: Text, times: Text) -> Text:
    """A time of day gets its date in front."""
    rows = len(times.starts)
    size = int(dates.lengths.sum() + times.lengths.sum()) + rows
    joined = Text(np.empty(size, np.uint8), np.empty(rows, np.int64), np.empty(rows, np.int64))
    _join_dates(dates, times, joined)
    return joined


@kernel
def copy_bytes(target: Bytes, at: int, source: Bytes, start: int, length: int) -> None:
    for index in range(length):  # Unsigned places spare a test for wrapping, so it vectorises.
        target[np.uint64(at + index)] = source[np.uint64(start + index)]


@kernel
def _copy(source: Text, row: int, target: Bytes, at: int) -> int:
    length = source.ends[row] - source.starts[row]
    copy_bytes(target, at, source.data, source.starts[row], length)
    return int(at + length)


@kernel
def _join_dates(dates: Text, times: Text, joined: Text) -> None:
    at = 0
    for row in range(len(times.starts)):
        start, end = times.starts[row], times.ends[row]
        joined.starts[row] = at
        while start < end and is_space(times.data[start]):
            start += 1
        last = min(start + 3, end)
        if find_byte(times.data, ord(":"), start, last) < last:
            at = _copy(dates, row, joined.data, at) + 1
            joined.data[at - 1] = _SPACE
        at = joined.ends[row] = _copy(times, row, joined.data, at)


def holds_any(text: Text, signs: bytes) -> Bools:
    result = np.zeros(len(text.starts), np.bool_)
    for sign in signs:
        _mark_holders(text, sign, result)
    return result


@kernel
def _mark_holders(text: Text, sign: int, result: Bools) -> None:
    for row in range(len(result)):
        look_ahead(text.data, text.starts, row)
        result[row] |= find_byte(text.data, sign, text.starts[row], text.ends[row]) < text.ends[row]


def gathered(first: Text, second: Text, is_second: Bools) -> Text:
    """Each row from one of two columns, in a new buffer."""
    lengths = np.where(is_second, second.lengths, first.lengths)
    ends = lengths.cumsum()
    result = Text(np.empty(int(ends[-1]), np.uint8), ends - lengths, ends)
    _gather(first, second, is_second, result)
    return result


@kernel
def _gather(first: Text, second: Text, is_second: Bools, result: Text) -> None:
    for row in range(len(is_second)):
        _copy(second if is_second[row] else first, row, result.data, result.starts[row])


def begin_like(text: Text, word: str) -> Bools:
    """Which rows are as long as the word, and have its first byte."""
    spelled = encode(word)
    result: Bools = text.lengths == len(spelled)
    result[result] = text.data[text.starts[result]] == spelled[0]
    return result


def differ_from_first(text: Text) -> Bools:
    """True for the first row, and for each that may have another value."""
    result = np.empty(len(text.starts), np.bool_)
    _mark_different(text, result)
    return result


@kernel
def _mark_different(text: Text, result: Bools) -> None:
    first = -1
    for row in range(len(result)):
        look_ahead(text.data, text.starts, row)
        start, end = text.starts[row], text.ends[row]
        word = load_short(text.data, start, end) << 3 | end - start if end - start < 8 else -2
        result[row] = word != first
        first = word if row == 0 and word >= 0 else first
