"""Trims records, and tells their kinds apart by their first bytes."""

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, is_space

TEXT, JSON, MANY = range(3)  # MANY: an array, or several lines


def trimmed(
    records: Text, *, may_hold_lines: bool, may_be_array: bool, skips_zeros: bool
) -> tuple[Text, Ints]:
    """The records without padding, and their kinds. Tabs stay: they may mark empty columns."""
    records = Text(records.data, records.starts.copy(), records.ends.copy())
    kinds = np.empty(len(records.starts), np.int64)
    _trim(records, may_hold_lines, may_be_array, skips_zeros, kinds)
    return records, kinds


@kernel
def _is_padding(byte: int) -> bool:
    return byte == ord(" ") or ord("\n") <= byte <= ord("\r")


@kernel
def _behind_marks(data: Bytes, start: int, end: int, skips_zeros: bool) -> int:
    if end - start > 5 and data[start] == 0 and data[start + 5] == ord("{"):
        return start + 5  # Schema Registry's magic byte and schema id
    while skips_zeros and start < end and data[start] == 0:
        start += 1
    has_mark = end - start > 3 and data[start] == 0xEF and data[start + 1] == 0xBB
    return start + 3 if has_mark and data[start + 2] == 0xBF else start  # as in joined files


@kernel
def _trim(
    records: Text, may_hold_lines: bool, may_be_array: bool, skips_zeros: bool, kinds: Ints
) -> None:
    data, starts, ends = records
    for row in range(len(starts)):
        end = ends[row]
        start = _behind_marks(data, starts[row], end, skips_zeros)
        while start < end and _is_padding(data[start]):
            start += 1
        # Some senders of syslog end each message with a zero.
        while start < end and (_is_padding(data[end - 1]) or (skips_zeros and data[end - 1] == 0)):
            end -= 1
        first = start
        while first < end and data[first] == ord("\t"):
            first += 1
        kind = JSON if first < end and data[first] == ord("{") else TEXT
        if may_be_array and first < end and data[first] == ord("[") and data[end - 1] == ord("]"):
            first += 1
            while is_space(data[first]):
                first += 1
            kind = MANY if data[first] == ord("{") or data[first] == ord('"') else TEXT
        if may_hold_lines and kind == TEXT and find_byte(data, ord("\n"), start, end) < end:
            kind = MANY
        starts[row], ends[row], kinds[row] = start, end, kind
