"""Runs a Python decision once for each distinct value of a column.

Values are found by a quick hash and then compared whole, so two are never taken for one.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.intrinsics import are_equal, fold, load_word, prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, load_short, look_ahead

_MAX_VALUES = 1 << 17
_MAX_WORDS = 3 << 19
# An entry in the arena, in words. Entry 0 is all zeros.
#     | verdict | keyed hash | quick hash | length in bytes | the value, padded with zeros ...
# A slot:
#     | top of the quick hash (bits 32-63), the entry's place in the arena (bits 0-31) |
VERDICT, KEYED_HASH, _QUICK_HASH, _LENGTH, _VALUE = range(5)
_WORDS, _VALUES = range(2)
_ENTRY_BITS = (1 << 32) - 1


class Entries(NamedTuple):
    """A cache's arrays, as kernels take them."""

    slots: Ints
    arena: Ints
    used: Ints
    seed: int


class ValueCache:
    """A cache of each distinct value with its verdict.

    Whoever is `entering` clears it when it `is_full`.
    """

    def __init__(
        self,
        key: HashKey,
        judge: Callable[[bytes], int] | None,
        hashed_as: Callable[[bytes], bytes] | None = None,
    ) -> None:
        """With `hashed_as`, each entry also gets the keyed hash of what that makes of its value."""
        self._key, self._judge, self._hashed_as = key, judge, hashed_as
        self.clear()

    def clear(self) -> None:
        slots, arena = np.zeros(1, np.int64), np.zeros(_VALUE, np.int64)
        self._entries = Entries(slots, arena, np.array([_VALUE, 0]), HashKey.random().low)

    @property
    def is_full(self) -> bool:
        words, values = self._entries.used.tolist()
        return bool(values > _MAX_VALUES or words > _MAX_WORDS)

    def entering(self, text: Text) -> AbstractContextManager[Entries]:
        """Makes room to `enter` each row, or a part of it. New values are judged afterwards."""
        return self._entering(len(text.starts), _total_length(text))

    def entering_some(self) -> AbstractContextManager[Entries]:
        """For a kernel that asks `has_room`."""
        return self._entering(256, 1 << 14)

    @contextmanager
    def _entering(self, rows: int, total_bytes: int) -> Iterator[Entries]:
        slots, arena, used, seed = self._entries
        words, values = used.tolist()
        if len(arena) < (needed := words + (_VALUE + 1) * rows + total_bytes // 8):
            arena = np.zeros(needed * 3 // 2, np.int64)
            arena[:words] = self._entries.arena[:words]
        if len(slots) < 2 * values + rows * 5 // 4 + 1:
            slots = np.zeros(1 << (2 * values + rows * 5 // 4).bit_length(), np.int64)
            _index(slots, arena, words)
        self._entries = Entries(slots, arena, used, seed)
        yield self._entries
        if new_values := used[_VALUES] - values:
            self._judge_new(words, new_values)

    def _judge_new(self, first: int, count: int) -> None:
        arena, entries = self._entries.arena, np.empty(count, np.int64)
        _list_entries(arena, first, entries)
        starts = 8 * (entries + _VALUE)
        text = Text(arena.view(np.uint8), starts, starts + arena[entries + _LENGTH])
        values = text.values()
        if self._judge:
            arena[entries + VERDICT] = list(map(self._judge, values))
        if self._hashed_as:
            hashed = Text.of_bytes(list(map(self._hashed_as, values)))
            arena[entries + KEYED_HASH] = self._key.hash_text(hashed)

    def of(self, text: Text, wanted: Bools) -> Ints:
        """The verdict on each wanted row, and 0 for the others."""
        if self.is_full:
            self.clear()
        found = np.zeros(len(wanted), np.int64)
        with self.entering(text) as entries:
            _enter_all(entries, text, wanted, found)
        return entries.arena[found + VERDICT]


@kernel
def _total_length(text: Text) -> int:
    total = 0
    for row in range(len(text.starts)):
        total += text.ends[row] - text.starts[row]
    return total


@kernel
def _following(arena: Ints, entry: int) -> int:
    return int(entry + _VALUE + arena[entry + _LENGTH] // 8 + 1)


@kernel
def _list_entries(arena: Ints, entry: int, entries: Ints) -> None:
    for row in range(len(entries)):
        entries[row], entry = entry, _following(arena, entry)


@kernel
def _index(slots: Ints, arena: Ints, words: int) -> None:
    entry = _VALUE
    while entry < words:
        slot = arena[entry + _QUICK_HASH] & len(slots) - 1
        while slots[slot] != 0:
            slot = slot + 1 & len(slots) - 1
        slots[slot] = arena[entry + _QUICK_HASH] & ~_ENTRY_BITS | entry
        entry = _following(arena, entry)


@kernel
def _word(data: Bytes, start: int, index: int) -> int:
    return int(np.int64(load_word(data, start + 8 * index)))


@kernel
def has_room(entries: Entries, length: int) -> bool:
    slots, arena, used, _ = entries
    return bool(
        used[_WORDS] + _VALUE + length // 8 < len(arena) and 5 * used[_VALUES] < 4 * len(slots)
    )


@kernel
def quick_hash(entries: Entries, data: Bytes, start: int, end: int) -> int:
    """Also starts loading its slot."""
    seed, whole = entries.seed, (end - start) >> 3
    hashed, last = seed + end - start, load_short(data, start + 8 * whole, end)
    for index in range(0, whole - 1, 2):
        hashed = fold(_word(data, start, index) ^ ~seed, _word(data, start, index + 1) ^ hashed)
    odd = _word(data, start, whole - 1) if whole & 1 else 0
    hashed = fold(fold(odd ^ ~seed, last ^ hashed), 0x2545F4914F6CDD1D)
    prefetch_row(entries.slots, hashed & len(entries.slots) - 1)
    return hashed


@kernel
def prefetch_entry(entries: Entries, hashed: int) -> None:
    entry = entries.slots[hashed & len(entries.slots) - 1] & _ENTRY_BITS
    prefetch_row(entries.arena, entry + _LENGTH)
    prefetch_row(entries.arena, entry + _VALUE + 3)


@kernel
def enter(entries: Entries, data: Bytes, start: int, end: int) -> int:
    """The value's entry, which is made if there is none."""
    return enter_hashed(entries, data, start, end, quick_hash(entries, data, start, end))


@kernel
def enter_hashed(entries: Entries, data: Bytes, start: int, end: int, hashed: int) -> int:
    slots, arena, used, _ = entries
    whole = (end - start) >> 3
    last = load_short(data, start + 8 * whole, end)
    slot = hashed & len(slots) - 1
    while slots[slot] != 0:
        entry = slots[slot] & _ENTRY_BITS
        if (slots[slot] ^ hashed) >> 32 == 0 and arena[entry + _LENGTH] == end - start:
            is_same = are_equal(arena, 8 * (entry + _VALUE), data, start, 8 * whole)
            if is_same and arena[entry + _VALUE + whole] == last:
                return int(entry)
        slot = slot + 1 & len(slots) - 1
    entry = used[_WORDS]
    slots[slot] = hashed & ~_ENTRY_BITS | entry
    arena[entry + _QUICK_HASH], arena[entry + _LENGTH] = hashed, end - start
    for index in range(whole + 1):
        arena[entry + _VALUE + index] = _word(data, start, index) if index < whole else last
    used[_WORDS], used[_VALUES] = _following(arena, entry), used[_VALUES] + 1
    return int(entry)


@kernel
def _enter_all(entries: Entries, text: Text, wanted: Bools, found: Ints) -> None:
    for row in range(len(wanted)):
        look_ahead(text.data, text.starts, row)
        if wanted[row]:
            found[row] = enter(entries, text.data, text.starts[row], text.ends[row])
