"""Undoes a producer's encoding of a column's values, once for each distinct value."""

import numpy as np

from stream_retention.compiled.arrays import Bools
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text, encode
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.formats.scan.spans import gathered, holds_any
from stream_retention.formats.spec.format import Decoding

# The cache holds one integer for each value:  | start of its result | length, in 24 bits |
_LENGTH_BITS = 24
_LENGTH_MASK = (1 << _LENGTH_BITS) - 1


class _DecodedValues:
    """The values that one decoding has been applied to, with their results in one buffer."""

    def __init__(self, decoding: Decoding) -> None:
        self._decoding = decoding
        self._cache = ValueCache(HashKey(0, 0), self._add)
        self._buffer = np.zeros(1 << 12, np.uint8)
        self._used = 0

    @property
    def is_full(self) -> bool:
        return self._cache.is_full

    def of(self, text: Text, is_wanted: Bools) -> Text:
        """The results for the wanted rows. The other rows mean nothing."""
        spans = self._cache.of(text, is_wanted)
        starts = spans >> _LENGTH_BITS
        return Text(self._buffer, starts, starts + (spans & _LENGTH_MASK))

    def _add(self, value: bytes) -> int:
        """Decodes a new value into the buffer, and says where it is."""
        result = encode(self._decoding.undo(value.decode("utf-8", "surrogateescape")))
        start = self._used
        self._used += len(result)
        if self._used > len(self._buffer):
            self._buffer = np.concatenate([self._buffer, np.zeros(self._used, np.uint8)])
        self._buffer[start : self._used] = np.frombuffer(result, np.uint8)
        return start << _LENGTH_BITS | len(result)


class ColumnDecoder:
    """The decoder of text columns. It remembers its results, so each thread needs its own."""

    def __init__(self) -> None:
        self._known: dict[Decoding, _DecodedValues] = {}

    def decode(self, text: Text, decoding: Decoding) -> Text:
        """The column with each encoded value replaced by what it stands for."""
        is_encoded = holds_any(text, decoding.signs)
        if not is_encoded.any():
            return text
        if decoding not in self._known or self._known[decoding].is_full:
            self._known[decoding] = _DecodedValues(decoding)
        decoded = self._known[decoding].of(text, is_encoded)
        return decoded if is_encoded.all() else gathered(text, decoded, is_encoded)
