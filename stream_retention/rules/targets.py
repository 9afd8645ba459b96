"""Puts a request's target together, where a format logs its host, query or fragment apart."""

import numpy as np

from stream_retention.compiled.arrays import Bytes
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short, look_ahead
from stream_retention.events.fields import Fields, has_value
from stream_retention.formats.scan.spans import copy_bytes

_HTTP = int.from_bytes(b"http", "little")
_SCHEME = np.frombuffer(b"http://", np.uint8)
_SLASH = ord("/")


def targets_of(fields: Fields, with_host: bool) -> Text:
    targets = fields.item
    for role, mark in (("query", "?"), ("fragment", "#")):
        if (tails := fields.optional.get(role)) and has_value(tails).any():
            joined = _room_for(targets, tails)
            _append(targets, tails, ord(mark), joined)
            targets = joined
    if with_host:
        joined = _room_for(targets, fields.host)
        _prepend(targets, fields.host, joined)
        targets = joined
    return targets


def _room_for(first: Text, second: Text) -> Text:
    rows = len(first.starts)
    size = int(first.lengths.sum() + second.lengths.sum()) + len(_SCHEME) * rows
    return Text(np.empty(size, np.uint8), np.empty(rows, np.int64), np.empty(rows, np.int64))


@kernel
def _copy(source: Bytes, start: int, end: int, target: Bytes, at: int) -> int:
    copy_bytes(target, at, source, start, end - start)
    return at + end - start


@kernel
def _is_address(data: Bytes, start: int, end: int) -> bool:
    """Whether it begins like a path or a URL."""
    is_url = end - start >= 4 and load_short(data, start, start + 4) == _HTTP
    return is_url or (start < end and data[start] == _SLASH)


@kernel
def _append(targets: Text, tails: Text, mark: int, joined: Text) -> None:
    """A tail may be a whole URL. Then it is what stands behind `mark` there."""
    at = 0
    for row in range(len(targets.starts)):
        look_ahead(targets.data, targets.starts, row)
        look_ahead(tails.data, tails.starts, row)
        start, end = targets.starts[row], targets.ends[row]
        joined.starts[row] = at
        at = _copy(targets.data, start, end, joined.data, at)
        first, last = tails.starts[row], tails.ends[row]
        if first < last and (tails.data[first] == mark or _is_address(tails.data, first, last)):
            first = find_byte(tails.data, mark, first, last) + 1
        is_bare = find_byte(targets.data, mark, start, end) == end
        if first < last and is_bare and _is_address(targets.data, start, end):
            joined.data[at] = mark
            at = _copy(tails.data, first, last, joined.data, at + 1)
        joined.ends[row] = at


@kernel
def _prepend(targets: Text, hosts: Text, joined: Text) -> None:
    """A host may be a whole URL too."""
    at = 0
    for row in range(len(targets.starts)):
        start, end = targets.starts[row], targets.ends[row]
        first, last = hosts.starts[row], hosts.ends[row]
        slash = find_byte(hosts.data, _SLASH, first, last)
        first = min(slash + 2, last) if slash < last else first
        for byte in (_SLASH, ord("?"), ord("#")):
            last = find_byte(hosts.data, byte, first, last)
        joined.starts[row] = at
        if 1 < last - first < 300 and start < end and targets.data[start] == _SLASH:
            at = _copy(_SCHEME, 0, len(_SCHEME), joined.data, at)
            at = _copy(hosts.data, first, last, joined.data, at)
        at = joined.ends[row] = _copy(targets.data, start, end, joined.data, at)
