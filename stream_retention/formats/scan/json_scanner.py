"""Kernels that step over JSON. Each gives where a value ends, or FAILED if in any doubt."""

from stream_retention.compiled.arrays import Bytes
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import load_short
from stream_retention.formats.scan.time_scanner import hex_digit, is_digit

FAILED = 1 << 40  # past every end
QUOTE, BACKSLASH, COLON, COMMA, OPEN, CLOSE = b'"\\:,{}'
_WORDS = tuple(int.from_bytes(word, "little") for word in (b"true", b"null", b"false"))
_ESCAPES = tuple(b'"\\/bfnrt')
_DEEPEST, _LONGEST_NUMBER = 32, 40


@kernel
def skip_space(data: Bytes, at: int, end: int) -> int:
    while at < end and data[at] <= ord(" ") and int(data[at]) in (0x20, 0x09, 0x0A, 0x0D):
        at += 1
    return at


@kernel
def behind(data: Bytes, byte: int, at: int, end: int) -> int:
    """Steps over `byte` and the white space around it."""
    at = skip_space(data, at, end)
    return skip_space(data, at + 1, end) if at < end and data[at] == byte else FAILED


@kernel
def skip_string(data: Bytes, at: int, end: int, may_escape: bool) -> int:
    if at >= end or data[at] != QUOTE:
        return FAILED
    at += 1
    while at < end:
        quote = find_byte(data, QUOTE, at, end)
        at = find_byte(data, BACKSLASH, at, quote) if may_escape else quote
        if at == quote:
            return quote + 1 if quote < end else FAILED
        if at + 5 < end and data[at + 1] == ord("u"):
            for digit in range(at + 2, at + 6):
                if hex_digit(data[digit]) < 0:
                    return FAILED
        elif at + 1 >= end or int(data[at + 1]) not in _ESCAPES:
            return FAILED
        at += 2
    return FAILED


@kernel
def skip_digits(data: Bytes, start: int, end: int) -> int:
    at = start
    while at < end and is_digit(data[at]):
        at += 1
    return at if start < at <= start + _LONGEST_NUMBER else FAILED


@kernel
def _skip_scalar(data: Bytes, at: int, end: int) -> int:
    """Of a number, true, false or null."""
    if data[at] > ord("9"):
        last = min(at + 4 + (data[at] == ord("f")), end)
        return last if load_short(data, at, last) in _WORDS else FAILED
    at += data[at] == ord("-")
    at = at + 1 if at < end and data[at] == ord("0") else skip_digits(data, at, end)
    if at < end and data[at] == ord("."):
        at = skip_digits(data, at + 1, end)
    if at + 1 < end and data[at] | 0x20 == ord("e"):
        at = skip_digits(data, at + 1 + (int(data[at + 1]) in (0x2B, 0x2D)), end)
    return at


@kernel
def skip_value(data: Bytes, at: int, end: int, may_escape: bool) -> int:
    nesting = 1  # Below its top bit, a bit for each open bracket: 1 for an object.
    is_key = False
    while at < end and nesting >> _DEEPEST == 0:
        byte = data[at]
        if byte == QUOTE or is_key:
            at = skip_string(data, at, end, may_escape)
            if is_key:
                at, is_key = behind(data, COLON, at, end), False
                continue
        elif byte | 0x20 == OPEN:  # "[" too
            at = skip_space(data, at + 1, end)
            if at == end or data[at] != byte + 2:
                is_key = byte == OPEN
                nesting = nesting << 1 | is_key
                continue
            at += 1
        else:
            at = _skip_scalar(data, at, end)
        while nesting > 1:
            at = skip_space(data, at, end)
            if at >= end or data[at] != (CLOSE if nesting & 1 else ord("]")):
                break
            at, nesting = at + 1, nesting >> 1
        if nesting == 1:
            return at
        at, is_key = behind(data, COMMA, at, end), nesting & 1 == 1
    return FAILED
