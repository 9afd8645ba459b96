"""JSON events whose fields stand at the top level under usual names, read by a kernel.

It takes only events that it reads exactly as the general reader would. All others are left to that.
"""

from typing import Any, NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short
from stream_retention.compiled.value_cache import VERDICT, Entries, ValueCache, enter, has_room
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import (
    BAD_TIME,
    NO_STATUS,
    OPTIONAL_ROLES,
    OTHER_METHODS,
    TEXT_ROLES,
    Fields,
)
from stream_retention.formats import registry
from stream_retention.formats.scan.json_scanner import (
    BACKSLASH,
    CLOSE,
    COLON,
    COMMA,
    OPEN,
    QUOTE,
    behind,
    skip_digits,
    skip_space,
    skip_string,
    skip_value,
)
from stream_retention.formats.scan.time_scanner import UNREAD, is_digit, read_digits, read_time
from stream_retention.formats.scan.times import TimeReader, from_epoch
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import find_roles, rank_of

_FIXED_ROLES = ("time", "status", "method", *TEXT_ROLES)
_TIME, _STATUS, _METHOD, _VISITOR, _ITEM, _ADDRESS = range(6)
_HOST = _FIXED_ROLES.index("host")
_NUMBERED = _VISITOR, _STATUS
# A verdict on a name is one of the first three, or _FIRST_ROLE + role · _RANKS + rank.
_NEW, _IGNORED, _UNUSUAL, _FIRST_ROLE = range(4)
_RANKS = 32
# Kinds of time, beside the scanner's. A decimal's kind adds its digits behind the point.
_ABSENT, _WHOLE_NUMBER = 3, 4
_GET = int.from_bytes(b"GET", "little")
_OTHERS = tuple(int.from_bytes(name.encode(), "little") for name in sorted(OTHER_METHODS))
_NULL = int.from_bytes(b"null", "little")


class _Found(NamedTuple):
    """The scanner's output."""

    starts: Ints  # by role and row
    ends: Ints
    times: Ints
    time_kinds: Bytes
    statuses: Ints
    is_other_method: Bools
    is_read: Bools


class FlatJsonReader:
    """Scans JSON objects, and remembers which role each name has."""

    def __init__(self, options: ReadOptions, times: TimeReader) -> None:
        self._options, self._times = options, times
        self._names = ValueCache(HashKey(0, 0), self._judge_name)
        self._roles = list(_FIXED_ROLES)  # An optional role joins when its name is first met.
        self._follows_paths = any("." in name for name in options.fields.values())

    def _judge_name(self, raw: bytes) -> int:
        name, options = raw.decode("utf-8", "surrogateescape"), self._options
        roles = [role for role in find_roles([name], options.fields) if options.needs(role)]
        is_mark = any(each.is_unmistakable and name in each.marks for each in registry.built_in())
        if is_mark or "\\" in name or len(roles) > 1:
            return _UNUSUAL
        if not roles:
            return _IGNORED
        if roles[0] in OPTIONAL_ROLES and roles[0] not in self._roles:
            self._roles.append(roles[0])
        if roles[0] not in self._roles or options.fields.get(roles[0], name) != name:
            return _UNUSUAL
        rank = 0 if roles[0] in options.fields else rank_of(name, roles[0])
        return _FIRST_ROLE + self._roles.index(roles[0]) * _RANKS + rank

    def read(self, records: Text, is_json: Bools, stamps: Ints | None) -> tuple[Bools, Fields]:
        """Which records it has read. `stamps` are the times of those that state none."""
        rows = len(is_json)
        starts, ends = np.zeros((2, len(self._roles), rows), np.int64)
        times, statuses = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
        is_other, is_read = np.zeros((2, rows), np.bool_)
        found = _Found(starts, ends, times, np.zeros(rows, np.uint8), statuses, is_other, is_read)
        if self._names.is_full:
            self._names.clear()
        for _ in range(0 if self._follows_paths else 2):  # The first turn may meet new names.
            with self._names.entering_some() as names:
                has_new = _scan(records, is_json, names, np.zeros(len(starts), np.int64), found)
            if more := len(self._roles) - len(starts):
                starts, ends = (np.pad(each, ((0, more), (0, 0))) for each in (starts, ends))
                found = found._replace(starts=starts, ends=ends)
            if not has_new:
                break
        reasons, times = np.zeros(rows, np.uint8), self._resolve(times, found.time_kinds, stamps)
        drop(reasons, times == BAD_TIME, Reason.BAD_TIME)
        texts = {role: Text(records.data, starts[n], ends[n]) for n, role in enumerate(self._roles)}
        fixed: dict[str, Any] = {role: texts[role] for role in TEXT_ROLES}
        optional = {role: texts[role] for role in self._roles[len(_FIXED_ROLES) :]}
        return is_read, Fields(
            "json", reasons, times, statuses, is_other, **fixed, optional=optional
        )

    def _resolve(self, found: Ints, kinds: Bytes, stamps: Ints | None) -> Ints:
        if kinds.max() < _ABSENT:
            return self._times.resolve(found, kinds)
        times = self._times.resolve(found.copy(), kinds)
        np.copyto(times, BAD_TIME if stamps is None else stamps, where=kinds == _ABSENT)
        np.copyto(times, from_epoch(found), where=kinds == _WHOLE_NUMBER)
        if (is_decimal := kinds > _WHOLE_NUMBER).any():
            scales = 10 ** (kinds[is_decimal] - _WHOLE_NUMBER).astype(np.int64)
            times[is_decimal] = from_epoch(found[is_decimal] / scales)
        return times


@kernel
def _is_missing(data: Bytes, start: int, end: int) -> bool:
    return end == start or (end == start + 1 and data[start] == ord("-"))


@kernel
def _note(
    data: Bytes, span: tuple[int, int], verdict: int, row: int, ranks: Ints, found: _Found
) -> bool:
    """Keeps the span of the best name for its role. That of a string leaves out the quotes."""
    (role, rank), (start, end) = divmod(verdict - _FIRST_ROLE, _RANKS), span
    if data[start] == QUOTE:
        start, end = start + 1, end - 1
    elif (end - start == 4 and load_short(data, start, end) == _NULL and role >= _VISITOR) or (
        data[start] == OPEN and role >= _HOST
    ):
        end = start
    else:
        is_integer = end - start <= 18 and skip_digits(data, start, end) == end
        if not (is_digit(data[start]) if role == _TIME else is_integer and role in _NUMBERED):
            return False
    if ranks[role] < _RANKS:
        was_missing = _is_missing(data, found.starts[role, row], found.ends[role, row])
        if rank == ranks[role] or was_missing or _is_missing(data, start, end):
            return False
    if rank < ranks[role]:
        ranks[role], found.starts[role, row], found.ends[role, row] = rank, start, end
    return True


@kernel
def _number(data: Bytes, start: int, end: int) -> tuple[int, int]:
    """Its digits and its kind, if dividing them by a power of ten gives the nearest float."""
    point = skip_digits(data, start, end)
    if point == end and (end - start < 19 or (end - start == 19 and data[start] < ord("9"))):
        return read_digits(data, start, end - start), _WHOLE_NUMBER
    if (
        point < end <= start + 17
        and data[point] == ord(".")
        and skip_digits(data, point + 1, end) == end
    ):
        decimals = end - point - 1
        digits = read_digits(data, start, point - start) * 10**decimals
        digits += read_digits(data, point + 1, decimals)
        if digits < 2**53:
            return digits, _WHOLE_NUMBER + decimals
    return 0, UNREAD


@kernel
def _interpret(data: Bytes, row: int, ranks: Ints, found: _Found) -> bool:
    starts, ends = found.starts[:, row], found.ends[:, row]
    is_nobody = starts[_VISITOR] == ends[_VISITOR] and starts[_ADDRESS] == ends[_ADDRESS]
    if is_nobody or starts[_ITEM] == ends[_ITEM]:
        return False
    time, kind, status, method = 0, _ABSENT, NO_STATUS, _GET
    if ranks[_TIME] < _RANKS and data[starts[_TIME] - 1] == QUOTE:
        time, kind = read_time(data, starts[_TIME], ends[_TIME])
    elif ranks[_TIME] < _RANKS:
        time, kind = _number(data, starts[_TIME], ends[_TIME])
    if ranks[_STATUS] < _RANKS:
        status = (
            read_digits(data, starts[_STATUS], 3) if ends[_STATUS] == starts[_STATUS] + 3 else 0
        )
        if not 100 <= status < 600:
            return False
    if ranks[_METHOD] < _RANKS:
        is_short = ends[_METHOD] - starts[_METHOD] < 8 and data[ends[_METHOD] - 1] != 0
        method = load_short(data, starts[_METHOD], ends[_METHOD]) if is_short else 0
    found.times[row], found.time_kinds[row], found.statuses[row] = time, kind, status
    found.is_other_method[row] = method != _GET
    return kind != UNREAD and (method == _GET or method in _OTHERS)


@kernel
def _scan(records: Text, is_json: Bools, names: Entries, ranks: Ints, found: _Found) -> bool:
    """Returns whether it met names that are not judged yet."""
    data, has_new = records.data, False
    for row in range(len(is_json)):
        if not is_json[row] or found.is_read[row]:
            continue
        for role in range(len(ranks)):
            ranks[role] = _RANKS
        at, end, is_usual, opening = records.starts[row], records.ends[row], True, OPEN
        may_escape, is_known = find_byte(data, BACKSLASH, at, end) < end, True
        while is_usual and at < end and (opening == OPEN or data[at] != CLOSE):
            name = behind(data, opening, at, end)
            name_end = skip_string(data, name, end, may_escape)
            value = behind(data, COLON, name_end, end)
            at, opening = skip_value(data, value, end, may_escape), COMMA
            if at > end or not has_room(names, name_end - name):
                is_usual = False
                break
            verdict = names.arena[enter(names, data, name + 1, name_end - 1) + VERDICT]
            if verdict == _NEW:
                has_new, is_known = True, False
            elif verdict != _IGNORED:
                is_usual = verdict != _UNUSUAL and _note(
                    data, (value, at), verdict, row, ranks, found
                )
                is_usual &= not may_escape or find_byte(data, BACKSLASH, value, at) == at
            at = skip_space(data, at, end)
        is_whole = is_usual and is_known and behind(data, CLOSE, at, end) == end
        found.is_read[row] = is_whole and _interpret(data, row, ranks, found)
    return has_new
