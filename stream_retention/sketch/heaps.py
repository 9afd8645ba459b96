"""Kernels for heaps: arrays with a row for each click, which hold all clicks of their visitors."""

from typing import Any

from numpy.typing import NDArray

from stream_retention.compiled.arrays import Bytes, Codes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.table import copy_row
from stream_retention.sketch.rows import SITE

TIME, VISITOR, ITEM = range(3)
PAGE_SHIFT = 32  # The page's checksum stands over the item.
_SESSION, _VISITS = range(2)  # an item's marks
_MOVES_A_ROW = 16


@kernel
def _heap_of(visitor: int, heaps: int) -> int:
    return (visitor >> 32 & 0xFFFFFFFF) * heaps >> 32


@kernel
def measure(reasons: Bytes, visitors: Ints, sizes: Ints) -> None:
    for row in range(len(reasons)):
        sizes[_heap_of(visitors[row], len(sizes))] += reasons[row] == 0


@kernel
def deal(
    reasons: Bytes,
    times: Ints,
    visitors: Ints,
    items: Codes,
    pages: NDArray[Any],
    numbers: Ints,
    places: Ints,
    rows: Ints,
) -> None:
    """`places` has each heap's next row."""
    for row in range(len(reasons)):
        if reasons[row] == 0:
            heap = _heap_of(visitors[row], len(places))
            place = places[heap]
            places[heap] += 1
            rows[place, TIME], rows[place, VISITOR] = times[row], visitors[row]
            rows[place, ITEM] = numbers[items[row]] | int(pages[row]) << PAGE_SHIFT


@kernel
def order(heap: Ints, scratch: Ints, ordered: Ints) -> int:
    """Puts each visitor's clicks together and in time order. Returns the most that one has.

    Logs are nearly sorted, so insertion is quick. Where it is not, this gives up and returns −1.
    """
    rows = len(heap)
    size = 2
    while size < 2 * rows:
        size *= 2
    # A visitor is known by their first row. `slots` has that plus one.
    slots, firsts, places = scratch[:size], scratch[size : size + rows], scratch[size + rows :]
    for slot in range(size):
        slots[slot] = 0
    for row in range(rows):
        slot = heap[row, VISITOR] & size - 1
        while slots[slot] != 0 and heap[slots[slot] - 1, VISITOR] != heap[row, VISITOR]:
            slot = slot + 1 & size - 1
        first = slots[slot] - 1 if slots[slot] != 0 else row
        slots[slot], firsts[row], places[row] = first + 1, first, 0
        places[first] += 1
    busiest = place = 0
    for row in range(rows):
        busiest = max(busiest, places[row])
        place, places[row] = place + places[row], place
    for row in range(rows):
        copy_row(heap, row, ordered, places[firsts[row]])
        places[firsts[row]] += 1
    return busiest if _sort_times(ordered, rows) else -1


@kernel
def _sort_times(ordered: Ints, rows: int) -> bool:
    moves_left = _MOVES_A_ROW * rows
    for row in range(1, rows):
        time, visitor, item = ordered[row, TIME], ordered[row, VISITOR], ordered[row, ITEM]
        at = row
        while at > 0 and (ordered[at - 1, VISITOR] == visitor) & (ordered[at - 1, TIME] > time):
            copy_row(ordered, at - 1, ordered, at)
            at -= 1
        ordered[at, TIME], ordered[at, ITEM] = time, item
        moves_left -= row - at
        if moves_left < 0:
            return False
    return True


@kernel
def count(ordered: Ints, timeout: int, marks: Codes, used: Ints, cells: Codes, rare: Ints) -> int:
    """Adds each visitor to `cells`, or to `rare` past their end. Returns the rows put in `rare`."""
    items = found = session = 0
    for row in range(len(ordered)):
        session += session == 0 or ordered[row, TIME] - ordered[row - 1, TIME] > timeout
        item = ordered[row, ITEM] & (1 << PAGE_SHIFT) - 1
        used[items] = item
        items += marks[item, _VISITS] == 0
        marks[item, _VISITS] += marks[item, _SESSION] != session
        marks[item, _SESSION] = session
        if row + 1 < len(ordered) and ordered[row + 1, VISITOR] == ordered[row, VISITOR]:
            continue
        used[items], marks[SITE, _VISITS] = SITE, session
        for index in range(items + 1):
            item = used[index]
            visits = marks[item, _VISITS]
            marks[item, _SESSION] = marks[item, _VISITS] = 0
            if visits <= cells.shape[1]:
                cells[item, visits - 1] += 1
            else:
                rare[found, 0], rare[found, 1] = item, visits
                found += 1
        items = session = 0
    return found


@kernel
def time_span(heap: Ints) -> tuple[int, int]:
    first = last = heap[0, TIME]
    for row in range(len(heap)):
        first, last = min(first, heap[row, TIME]), max(last, heap[row, TIME])
    return first, last


@kernel
def note_times(heap: Ints, first: int, shift: int, bins: Ints) -> None:
    """Each bin has its earliest and its latest time."""
    for row in range(len(heap)):
        time = heap[row, TIME]
        at = time - first >> shift
        bins[at, 0], bins[at, 1] = min(bins[at, 0], time), max(bins[at, 1], time)
