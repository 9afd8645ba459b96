"""Common and Combined Log Format, read by a compiled scanner.

[anything] client - user [time] "GET /path HTTP/1.1" status size ["referrer" "agent" ...]
"""

import numpy as np

from stream_retention.clicks import Reason, drop
from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.formats.addresses import is_private
from stream_retention.formats.fields import Fields, is_unserved
from stream_retention.formats.time_scanner import UNREAD, is_digit, read_digits, read_time
from stream_retention.formats.times import BAD_TIME, TimeReader

_SPACE, _QUOTE, _BACKSLASH = b' "\\'
_GET = int.from_bytes(b"GET")
_HTTP = np.frombuffer(b"HTTP/", np.uint8)
# The rows of the scanner's output. A span takes two.
_CLIENT, _TARGET, _AGENT, _TIME, _STATUS = 0, 2, 4, 6, 7


def read_log_lines(lines: Text, times: TimeReader, filter: bool) -> Fields:
    """Undoes the escapes in request targets in place, in `lines.data`."""
    rows = len(lines.starts)
    found = np.zeros((8, rows), np.int64)
    time_kinds, is_get = np.zeros(rows, np.uint8), np.zeros(rows, np.bool_)
    _scan(*lines, found, time_kinds, is_get)
    reasons = np.zeros(rows, np.uint8)
    drop(reasons, time_kinds == UNREAD, Reason.MALFORMED)
    moments = times.resolve(found[_TIME], time_kinds)
    drop(reasons, moments == BAD_TIME, Reason.BAD_TIME)
    if filter:
        drop(reasons, ~is_get, Reason.METHOD)
        drop(reasons, is_unserved(found[_STATUS]), Reason.STATUS)
    client, target, agent = (
        Text(lines.data, found[span], found[span + 1]) for span in (_CLIENT, _TARGET, _AGENT)
    )
    return Fields(reasons, moments, Text.absent(rows), target, client, agent)


@kernel
def _word_start(data: Bytes, start: int, end: int) -> int:
    while end > start and data[end - 1] != _SPACE:
        end -= 1
    return end


@kernel
def _client(data: Bytes, start: int, bracket: int) -> tuple[int, int]:
    """The word before the ident field, which is "-". Searched from the right, past any prefix."""
    end = _word_start(data, start, bracket - 1) - 1  # skips the user's last word
    while end - 2 > start and not (data[end - 1] == ord("-") and data[end - 2] == _SPACE):
        end = _word_start(data, start, end) - 1
    if end - 2 <= start:
        return start, find_byte(data, _SPACE, start, bracket)
    end -= 2
    first = _word_start(data, start, end)
    # In a forwarded chain, a private address is the site's own proxy: believe whom it names.
    while first - 2 > start and data[first - 2] == ord(",") and is_private(data, first, end):
        end = first - 2
        first = _word_start(data, start, end)
    return first, end


@kernel
def _closing_quote(data: Bytes, start: int, end: int) -> int:
    """The first quote that is not escaped, or `end`."""
    at = find_byte(data, _QUOTE, start, end)
    while at < end:
        before = at
        while before > start and data[before - 1] == _BACKSLASH:
            before -= 1
        if (at - before) % 2 == 0:
            break
        at = find_byte(data, _QUOTE, at + 1, end)
    return at


@kernel
def _request_end(data: Bytes, start: int, end: int) -> int:
    """The quote with a status behind it, or `end`. Old servers leave inner quotes unescaped."""
    at = _closing_quote(data, start, end)
    while at + 6 < end:
        if data[at + 1] == _SPACE == data[at + 5] and read_digits(data, at + 2, 3) >= 0:
            return at
        at = _closing_quote(data, at + 1, end)
    return end


@kernel
def _without_protocol(data: Bytes, start: int, end: int) -> int:
    word = _word_start(data, max(start, end - 12), end)
    if word == start or data[word - 1] != _SPACE or end - word < len(_HTTP):
        return end
    for index in range(len(_HTTP)):
        if data[word + index] != _HTTP[index]:
            return end
    return word - 1


@kernel
def _hex_digit(byte: int) -> int:
    if is_digit(byte):
        return byte - ord("0")
    return (byte | 0x20) - ord("a") + 10 if ord("a") <= byte | 0x20 <= ord("f") else -256


@kernel
def _unescape(data: Bytes, start: int, end: int) -> int:
    """Undo \\xhh, \\" and \\\\, which servers write for a request's bytes. Returns the new end."""
    read = write = find_byte(data, _BACKSLASH, start, end)
    while read < end:
        byte, width = int(data[read]), 1
        if byte == _BACKSLASH and read + 1 < end:
            if data[read + 1] == _QUOTE or data[read + 1] == _BACKSLASH:
                byte, width = int(data[read + 1]), 2
            elif data[read + 1] == ord("x") and read + 3 < end:
                value = 16 * _hex_digit(data[read + 2]) + _hex_digit(data[read + 3])
                if value >= 0:
                    byte, width = value, 4
        data[write] = byte
        read += width
        write += 1
    return write


@kernel
def _agent(data: Bytes, size: int, end: int) -> tuple[int, int]:
    """From the size field on: the agent's span, an empty one if there is none, or −1 if cut."""
    referrer = size
    while referrer < end and data[referrer] != _SPACE:
        referrer += 1
    referrer += 2
    if referrer > end or data[referrer - 1] != _QUOTE:
        return 0, 0
    agent = _closing_quote(data, referrer, end) + 3
    if agent == end + 3:
        return -1, -1
    if agent > end or data[agent - 1] != _QUOTE:
        return 0, 0
    agent_end = _closing_quote(data, agent, end)
    return (agent, agent_end) if agent_end < end else (-1, -1)


@kernel
def _time(data: Bytes, start: int, end: int) -> tuple[int, int, int, int]:
    """The first brackets that hold a time and stand before a quote: both, the time and its kind."""
    bracket = find_byte(data, ord("["), start + 1, end)
    while bracket < end:
        close = find_byte(data, ord("]"), bracket, min(bracket + 48, end))
        if close + 2 < end and data[bracket - 1] == _SPACE and data[close + 2] == _QUOTE:
            time, kind = read_time(data, bracket + 1, close)
            if kind != UNREAD:
                return bracket, close, time, kind
        bracket = find_byte(data, ord("["), bracket + 1, end)
    return end, end, 0, UNREAD


@kernel
def _scan(
    data: Bytes, starts: Ints, ends: Ints, found: Ints, time_kinds: Bytes, is_get: Bools
) -> None:
    """A malformed line's time stays UNREAD."""
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if start >= end:
            continue
        bracket, close, time, kind = _time(data, start, end)
        if kind == UNREAD:
            continue
        request = close + 3
        request_end = _request_end(data, request, end)
        target, method = request, 0
        while target < request_end and ord("A") <= data[target] <= ord("Z"):
            method = method << 8 | int(data[target])
            target += 1
        if request_end == end or not request < target < request_end or data[target] != _SPACE:
            continue
        agent, agent_end = _agent(data, request_end + 6, end)
        if agent < 0:
            continue
        target += 1
        target_end = _unescape(data, target, _without_protocol(data, target, request_end))
        found[_CLIENT, row], found[_CLIENT + 1, row] = _client(data, start, bracket)
        found[_TARGET, row], found[_TARGET + 1, row] = target, target_end
        found[_AGENT, row], found[_AGENT + 1, row] = agent, agent_end
        found[_TIME, row], found[_STATUS, row] = time, read_digits(data, request_end + 2, 3)
        time_kinds[row], is_get[row] = kind, method == _GET
