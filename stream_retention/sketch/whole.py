"""Counts clicks that are all known, as one period. That needs no timeline and no large table.

Clicks are dealt by visitor into heaps that fit the processor's cache. Each heap is then put in
order and counted by itself, on any thread.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from stream_retention.clicks import Clicks
from stream_retention.compiled.arrays import Codes, Ints
from stream_retention.model.histograms import Histograms
from stream_retention.parallel import THREADS, map_in_order
from stream_retention.sketch import heaps
from stream_retention.sketch.coverage import Coverage
from stream_retention.sketch.heaps import ITEM, PAGE_SHIFT, TIME, VISITOR
from stream_retention.sketch.readings import Watch, WindowReading
from stream_retention.sketch.robots import find_robots
from stream_retention.sketch.rows import SITE
from stream_retention.sketch.window import RETURNED, VISITORS, Counted
from stream_retention.units import LONG_AGO

_HEAP_ROWS, _MOST_HEAPS = 8192, 4096
_DENSE = 8  # Cells for more visits than this are listed one visitor at a time.
_TIME_BINS = 2048  # each shorter than the shortest silence that coverage notes


class Whole(NamedTuple):
    window: WindowReading | None  # None if no click is left
    robot_clicks: int


class _Part(NamedTuple):
    cells: Codes  # by item, the visitors with 1, 2, ... visits
    rare: list[Ints]  # rows of item and visits
    people: list[Ints]  # the heaps, without robots
    span: list[int]  # their first and last time


def count_whole(batches: list[Clicks], session_timeout: int, robot_rate: int) -> Whole:
    """Empties `batches`, to free their memory early."""
    names, dealt = _deal(batches)
    count = partial(_count, len(names), session_timeout, robot_rate)
    parts = map_in_order([count] * THREADS, (dealt[n::THREADS] for n in range(THREADS)))
    people = [heap for part in parts for heap in part.people]
    robot_clicks = sum(map(len, dealt)) - sum(map(len, people))
    if not people:
        return Whole(None, robot_clicks)
    times = _outline(parts)
    length, end = int(times[-1] - times[0]) + 1, int(times[-1]) + 1
    coverage = Coverage(length, None)
    coverage.note_events(LONG_AGO, times, int(times[0]))
    names, counted = _listed(names, parts)
    ratio = coverage.ratio(end - length, end, counted.visits(SITE))
    watch = Watch(length, end, 1, 1 - ratio, None)
    return Whole(WindowReading(length, end, names, counted, ratio, True, watch), robot_clicks)


def _deal(batches: list[Clicks]) -> tuple[list[str], list[Ints]]:
    """The items' names and the heaps. A heap keeps the order of the batches."""
    vocabularies = {id(batch.names): batch.names for batch in batches}
    names = list(dict.fromkeys(chain([""], *vocabularies.values())))
    number = dict(zip(names, range(len(names)), strict=True)).__getitem__
    numbers = {at: np.fromiter(map(number, each), np.int64) for at, each in vocabularies.items()}
    sizes = np.zeros(
        (THREADS, min(sum(map(len, batches)) // _HEAP_ROWS + 1, _MOST_HEAPS)), np.int64
    )
    step = -(-len(batches) // THREADS)
    runs = [batches[n * step : (n + 1) * step] for n in range(THREADS)]
    batches.clear()
    for run, own_sizes in zip(runs, sizes, strict=True):
        for batch in run:
            heaps.measure(batch.reasons, batch.visitors, own_sizes)
    places = (sizes.T.cumsum() - sizes.T.ravel()).reshape(-1, THREADS).T.copy()
    rows = np.empty((sizes.sum(), 3), np.int64)

    def deal(thread: int) -> None:
        for each in runs[thread]:
            columns = each.reasons, each.times, each.visitors, each.items, each.pages
            heaps.deal(*columns, numbers[id(each.names)], places[thread], rows)
        runs[thread].clear()

    map_in_order([deal] * THREADS, range(THREADS))
    return names, [heap for heap in np.split(rows, places[-1, :-1]) if len(heap)]


def _count(items: int, timeout: int, robot_rate: int, dealt: Sequence[Ints]) -> _Part:
    part = _Part(np.zeros((items, _DENSE), np.int32), [], [], [-LONG_AGO, LONG_AGO])
    marks, most = np.zeros((items, 2), np.int32), max(map(len, dealt), default=0)
    scratch, spare = np.empty(6 * most + 2, np.int64), np.empty((most, 3), np.int64)
    rare = np.empty((most, 2), np.int64)
    for heap in dealt:
        while (busiest := heaps.order(heap, scratch, spare)) < 0:
            heap[:] = heap[np.argsort(heap[:, TIME], kind="stable")]
        ordered = spare[: len(heap)]
        if 0 < robot_rate < busiest:
            ordered = _without_robots(ordered, robot_rate)
        found = heaps.count(ordered, timeout, marks, scratch, part.cells, rare)
        part.rare.append(rare[:found].copy())
        if len(ordered) < len(heap):
            heap[: len(ordered)] = ordered
        if len(ordered):
            part.people.append(heap[: len(ordered)])
            first, last = heaps.time_span(ordered)
            part.span[:] = min(part.span[0], first), max(part.span[1], last)
    return part


def _without_robots(ordered: Ints, rate: int) -> Ints:
    """Only visitors with more than `rate` clicks can be robots."""
    visitors = ordered[:, VISITOR]
    suspects = np.unique(visitors[rate:][visitors[rate:] == visitors[:-rate]])
    theirs = ordered[np.isin(visitors, suspects)]
    theirs = theirs[np.argsort(theirs[:, TIME], kind="stable")]
    clicks = Clicks.plain(
        theirs[:, TIME].copy(), theirs[:, VISITOR].copy(), np.zeros(len(theirs), np.int32), ()
    )
    clicks.pages[:] = theirs[:, ITEM] >> PAGE_SHIFT
    robots = np.unique(clicks.visitors[find_robots(clicks, rate)])
    return ordered[~np.isin(visitors, robots)] if len(robots) else ordered


def _outline(parts: Sequence[_Part]) -> Ints:
    """Sorted times with the same long silences between them as all the clicks have."""
    first, last = min(part.span[0] for part in parts), max(part.span[1] for part in parts)
    shift = ((last - first) // _TIME_BINS).bit_length()

    def note(part: _Part) -> Ints:
        bins = np.tile([-LONG_AGO, LONG_AGO], (_TIME_BINS, 1))
        for heap in part.people:
            heaps.note_times(heap, first, shift, bins)
        return bins[bins[:, 0] <= bins[:, 1]].ravel()

    return np.sort(np.concatenate(map_in_order([note] * THREADS, parts)))


def _listed(names: list[str], parts: Sequence[_Part]) -> tuple[list[str], Counted]:
    cells = np.sum([part.cells for part in parts], axis=0)
    rare = np.vstack([rows for part in parts for rows in part.rare])
    visitors = cells.sum(axis=1) + np.bincount(rare[:, 0], minlength=len(names))
    listed = np.flatnonzero(visitors)
    owners, columns = np.nonzero(cells := cells[listed])
    r = np.concatenate([columns + 1, rare[:, 1]])
    f = np.concatenate([cells[owners, columns], np.ones(len(rare), np.int64)])
    owners = np.concatenate([owners, listed.searchsorted(rare[:, 0])])
    totals = np.zeros((len(listed), RETURNED + 1), np.int32)
    totals[:, VISITORS] = visitors[listed]
    counted = Counted(Histograms.of_cells(len(listed), owners, r, f), totals)
    return list(map(names.__getitem__, listed.tolist())), counted
