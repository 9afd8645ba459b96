"""Keyed hashing with SipHash-1-3, so that a stored hash tells nothing without the key."""

import secrets
import struct
from typing import Any, NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.intrinsics import load_word
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short

_State = tuple[Any, Any, Any, Any]


class HashKey(NamedTuple):
    """SipHash's 128-bit key."""

    low: int
    high: int

    @classmethod
    def random(cls) -> "HashKey":
        return cls(*struct.unpack("<qq", secrets.token_bytes(16)))

    def hash_text(self, text: Text) -> Ints:
        hashes = np.empty(len(text.starts), np.int64)
        _hash_text(self, *text, hashes)
        return hashes

    def hash_pairs(self, first: Ints, second: Ints) -> Ints:
        """The hash of each pair's sixteen little-endian bytes."""
        hashes = np.empty(len(first), np.int64)
        _hash_pairs(self, first, second, hashes)
        return hashes


@kernel
def _rotate(word: Any, bits: int) -> Any:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@kernel
def _round(state: _State) -> _State:
    a, b, c, d = state
    a += b
    c += d
    b = _rotate(b, 13) ^ a
    d = _rotate(d, 16) ^ c
    a = _rotate(a, 32) + d
    c += b
    return a, _rotate(b, 17) ^ c, _rotate(c, 32), _rotate(d, 21) ^ a


@kernel
def _begin(low: int, high: int) -> _State:
    return (
        np.uint64(low ^ 0x736F6D6570736575),
        np.uint64(high ^ 0x646F72616E646F6D),
        np.uint64(low ^ 0x6C7967656E657261),
        np.uint64(high ^ 0x7465646279746573),
    )


@kernel
def _absorb(state: _State, word: Any) -> _State:
    a, b, c, d = _round((state[0], state[1], state[2], state[3] ^ word))
    return a ^ word, b, c, d


@kernel
def _finish(state: _State, rest: Any, length: int) -> Any:
    a, b, c, d = _absorb(state, rest | np.uint64(length << 56))
    a, b, c, d = _round(_round(_round((a, b, c ^ np.uint64(0xFF), d))))
    return np.int64(a ^ b ^ c ^ d)


@kernel
def hash_span(key: HashKey, data: Bytes, start: int, end: int) -> Any:
    state, at = _begin(key.low, key.high), start
    while at + 8 <= end:
        state = _absorb(state, load_word(data, at))
        at += 8
    return _finish(state, np.uint64(load_short(data, at, end)), end - start)


@kernel
def hash_pair(key: HashKey, first: int, second: int) -> Any:
    state = _absorb(_absorb(_begin(key.low, key.high), np.uint64(first)), np.uint64(second))
    return _finish(state, np.uint64(0), 16)


@kernel
def _hash_text(key: HashKey, data: Bytes, starts: Ints, ends: Ints, hashes: Ints) -> None:
    for row in range(len(starts)):
        hashes[row] = hash_span(key, data, starts[row], ends[row])


@kernel
def _hash_pairs(key: HashKey, first: Ints, second: Ints, hashes: Ints) -> None:
    for row in range(len(first)):
        hashes[row] = hash_pair(key, first[row], second[row])
