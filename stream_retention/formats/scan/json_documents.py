"""Makes a line of each event in JSON that is not written so: an array, or indented objects."""

import logging
import re
from collections.abc import Iterable, Iterator

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import as_bytes
from stream_retention.formats.spec.flattening import decode_json

log = logging.getLogger(__name__)

_ARRAY = re.compile(rb'\s*\[\s*\{\s*"')
# Its first line ends where an object or an array has just begun.
_INDENTED = re.compile(rb'\s*(?:\[ *)?(?:\{ *"[^"\n]*" *: *(?:\[ *)?)?[\[{][ \t\r]*\n\s*["{]')
_ONE_LINE = re.compile(rb'\s*\{\s*"[^\n]*\Z')
_BATCH = re.compile(
    rb'"(?:records|events|batch|logRecords|spans|logEvents|entries|results|hits|data|logs|items'
    rb'|rows|value)"\s*:\s*\[(?=\s*\{\s*"(?!key"))'
)
_DEPTH, _IS_IN_STRING, _IS_ESCAPED, _IS_IN_EVENT, _HAS_CLOSED, _ARRAYS = range(6)
_LONG = 1 << 20


def is_indented(head: bytes) -> bool:
    return bool(_INDENTED.match(head))


def is_document(head: bytes) -> bool:
    """Arrays that are each a line of their own are records like any other."""
    if _ARRAY.match(head):
        first, _, rest = head.lstrip().partition(b"\n")
        return not (rest.strip() and decode_json(first))
    return is_indented(head) or (len(head) > _LONG and bool(_ONE_LINE.match(head)))


def as_lines(head: bytes, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """`blocks` begins with `head`. A line that is cut short is left for its reader to count."""
    state, level = np.zeros(_ARRAYS + 1, np.int64), _level_of(head)
    for block in blocks:
        yield _converted(block, level, state)
    if state[_DEPTH]:
        log.warning("a JSON document is cut short: its brackets are not closed")


def _converted(block: bytes, level: int, state: Ints) -> bytes:
    target = np.empty(2 * len(block) + 1, np.uint8)
    return target[: _to_lines(as_bytes(block), target, level, state)].tobytes()


def _level_of(head: bytes) -> int:
    """How deep the events stand. An object that ends soon is taken apart later, like any record."""
    if _ARRAY.match(head):
        return 1
    state = np.zeros(_ARRAYS + 1, np.int64)
    _converted(head, 0, state)
    if state[_HAS_CLOSED] or len(head) <= _LONG or not (batch := _BATCH.search(head)):
        return 0
    state[:] = 0
    _converted(head[: batch.end()], 0, state)
    return int(state[_DEPTH])


@kernel
def _to_lines(data: Bytes, target: Bytes, level: int, state: Ints) -> int:
    """Copies the values at that depth of arrays, without white space. Returns their length."""
    depth, arrays = state[_DEPTH], state[_ARRAYS]  # A bit for each open bracket: 1 for an array.
    is_in_string, is_escaped = state[_IS_IN_STRING] != 0, state[_IS_ESCAPED] != 0
    is_in_event, length = state[_IS_IN_EVENT] != 0, 0
    for byte in data:
        is_last = False
        if is_in_string:
            # No string spans lines, so one lost quote does not turn all the rest inside out.
            is_in_string = byte != ord("\n") and (is_escaped or byte != ord('"'))
            is_escaped = not is_escaped and byte == ord("\\")
        elif byte <= ord(" "):
            continue
        elif depth == level and (byte == ord(",") or byte | 0x20 == ord("}")):
            target[length] = ord("\n")
            length, is_in_event = length + is_in_event, False
            if byte != ord(",") and depth > 0:
                depth, arrays = depth - 1, arrays >> 1
        else:
            is_in_event |= depth == level and (level == 0 or arrays & 1 == 1)
            is_in_string = byte == ord('"')
            if byte | 0x20 == ord("{"):
                arrays = arrays << 1 | (byte == ord("[")) if depth <= level else arrays
                depth += 1
            elif byte | 0x20 == ord("}") and depth > 0:
                depth -= 1
                arrays >>= depth <= level
                is_last = depth == level
        target[length] = byte
        length += is_in_event
        if is_last and is_in_event:
            target[length] = ord("\n")
            length, is_in_event, state[_HAS_CLOSED] = length + 1, False, 1
    state[_DEPTH], state[_ARRAYS], state[_IS_IN_EVENT] = depth, arrays, is_in_event
    state[_IS_IN_STRING], state[_IS_ESCAPED] = is_in_string, is_escaped
    return length
