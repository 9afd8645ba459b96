"""Applies a format's decodings to a column, once for each distinct value."""

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text, encode
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.formats.scan.spans import gathered, holds_any
from stream_retention.formats.spec.format import Decoding

_LENGTH_BITS = 24


class _DecodedValues:
    """The results of one decoding. A value's verdict is the start and the length of its result."""

    def __init__(self, decoding: Decoding) -> None:
        self._decoding, self.cache = decoding, ValueCache(HashKey(0, 0), self._decode)
        self.data, self._used = np.zeros(1 << 12, np.uint8), 0

    def _decode(self, value: bytes) -> int:
        result = encode(self._decoding.undo(value.decode("utf-8", "surrogateescape")))
        start, self._used = self._used, self._used + len(result)
        if self._used > len(self.data):
            self.data = np.concatenate([self.data, np.zeros(self._used, np.uint8)])
        self.data[start : self._used] = np.frombuffer(result, np.uint8)
        return start << _LENGTH_BITS | len(result)


class ColumnDecoder:
    """Each thread needs its own."""

    def __init__(self) -> None:
        self._known: dict[Decoding, _DecodedValues] = {}

    def decoded(self, text: Text, decoding: Decoding) -> Text:
        is_changed = holds_any(text, decoding.signs)
        if not is_changed.any():
            return text
        if decoding not in self._known or self._known[decoding].cache.is_full:
            self._known[decoding] = _DecodedValues(decoding)
        known = self._known[decoding]
        verdicts = known.cache.of(text, is_changed)
        starts = verdicts >> _LENGTH_BITS
        results = Text(known.data, starts, starts + (verdicts & (1 << _LENGTH_BITS) - 1))
        return results if is_changed.all() else gathered(text, results, is_changed)
