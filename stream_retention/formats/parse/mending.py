"""Applies a format's mends to a column, once for each distinct value."""

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text, encode
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.formats.scan.spans import gathered, holds_any
from stream_retention.formats.spec.format import Mend

_LENGTH_BITS = 24


class _Mended:
    """The results of one mend. A value's verdict is the start and the length of its result."""

    def __init__(self, mend: Mend) -> None:
        self._mend, self.cache = mend, ValueCache(HashKey(0, 0), self._judge)
        self.data, self._used = np.zeros(1 << 12, np.uint8), 0

    def _judge(self, value: bytes) -> int:
        result = encode(self._mend.undo(value.decode("utf-8", "surrogateescape")))
        start, self._used = self._used, self._used + len(result)
        if self._used > len(self.data):
            self.data = np.concatenate([self.data, np.zeros(self._used, np.uint8)])
        self.data[start : self._used] = np.frombuffer(result, np.uint8)
        return start << _LENGTH_BITS | len(result)


class Mender:
    """Each thread needs its own."""

    def __init__(self) -> None:
        self._known: dict[Mend, _Mended] = {}

    def mended(self, text: Text, mend: Mend) -> Text:
        is_changed = holds_any(text, mend.signs)
        if not is_changed.any():
            return text
        if mend not in self._known or self._known[mend].cache.is_full:
            self._known[mend] = _Mended(mend)
        known = self._known[mend]
        verdicts = known.cache.of(text, is_changed)
        starts = verdicts >> _LENGTH_BITS
        results = Text(known.data, starts, starts + (verdicts & (1 << _LENGTH_BITS) - 1))
        return results if is_changed.all() else gathered(text, results, is_changed)
