"""Counts clicks that are all known, as one period. That needs no timeline and no large table.

Clicks are dealt by visitor into buckets that fit the processor's cache. Each bucket is then put in
order and counted by itself, on any thread.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain, takewhile
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Codes, Ints
from stream_retention.core.parallel import THREADS, map_in_order
from stream_retention.core.units import LONG_AGO
from stream_retention.engine import buckets
from stream_retention.engine.buckets import ITEM, PAGE_SHIFT, TIME, VISITOR
from stream_retention.events.clicks import Clicks
from stream_retention.model.histograms import Histograms
from stream_retention.sketch.store.first_click import checksum_of
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.robots import find_robots
from stream_retention.sketch.store.sections import SectionOf, is_section, sections_by, shown
from stream_retention.sketch.store.window import RETURNED, VISITORS, WindowCounts
from stream_retention.sketch.views.arrivals import Newcomers
from stream_retention.sketch.views.coverage import Coverage
from stream_retention.sketch.views.readings import SignalInput, WindowReading

_BUCKET_ROWS, _MOST_BUCKETS = 8192, 4096
_DENSE = 8  # Cells for more visits than this are listed one visitor at a time.
_TIME_BINS = 2048  # each shorter than the shortest silence that coverage notes


class BatchCount(NamedTuple):
    """The one window over all clicks, and how many of them were robots'."""

    window: WindowReading | None  # None if no click is left
    robot_clicks: int
    robots: list[int]


class _ThreadCounts(NamedTuple):
    """What one thread has counted of its buckets."""

    cells: Codes  # by item, the visitors with 1, 2, ... visits
    rare: list[Ints]  # rows of item and visits
    people: list[Ints]  # the buckets, without robots
    span: list[int]  # their first and last time
    robots: list[int]
    newcomers: list[Ints]


def count_batch(
    batches: list[Clicks], session_timeout: int, robot_rate: int, section_rules: Sequence[str] = ()
) -> BatchCount:
    """Empties `batches`, to free their memory early."""
    names, dealt = _deal(batches)
    campaigns = ["", *map(shown, takewhile(is_section, names[1:]))]
    sections = _add_sections(names, len(campaigns), sections_by(section_rules))
    checksums = np.fromiter(map(checksum_of, map(shown, names)), np.int64, len(names))
    count = partial(_count, sections, checksums, session_timeout, robot_rate)
    parts = map_in_order([count] * THREADS, (dealt[n::THREADS] for n in range(THREADS)))
    people = [bucket for part in parts for bucket in part.people]
    robot_clicks = sum(map(len, dealt)) - sum(map(len, people))
    robots = [robot for part in parts for robot in part.robots]
    if not people:
        return BatchCount(None, robot_clicks, robots)
    times = _outline(parts)
    length, end = int(times[-1] - times[0]) + 1, int(times[-1]) + 1
    coverage = Coverage(length, None)
    coverage.note_events(LONG_AGO, times, int(times[0]))
    first, second, arrival = np.vstack([rows for part in parts for rows in part.newcomers]).T
    newcomers = Newcomers(first, second, arrival, names, campaigns, 1.0)
    arrivals = newcomers.tabulated(end - length, end, end, None)
    names, counted = _listed(names, parts)
    ratio = coverage.ratio(end - length, end, counted.visits(SITE))
    watch = SignalInput(length, end, 1, 1 - ratio, None)
    window = WindowReading(length, end, names, counted, ratio, True, watch, arrivals=arrivals)
    return BatchCount(window, robot_clicks, robots)


def _add_sections(names: list[str], first_item: int, section_of: SectionOf) -> Ints:
    """Appends their names, and gives each name's section."""
    of_items = list(map(section_of, names[first_item:]))
    new = list(dict.fromkeys(filter(None, of_items)))
    numbers = {"": SITE} | {name: len(names) + place for place, name in enumerate(new)}
    names += new
    return np.pad(np.fromiter(map(numbers.__getitem__, of_items), np.int64), (first_item, len(new)))


def _deal(batches: list[Clicks]) -> tuple[list[str], list[Ints]]:
    """The names, campaigns first, and the buckets. A bucket keeps the order of the batches."""
    vocabularies = {id(batch.names): batch.names for batch in batches}
    distinct = dict.fromkeys(chain(*vocabularies.values()))
    names = list(dict.fromkeys(chain([""], filter(is_section, distinct), distinct)))
    number = dict(zip(names, range(len(names)), strict=True)).__getitem__
    numbers = {at: np.fromiter(map(number, each), np.int64) for at, each in vocabularies.items()}
    sizes = np.zeros(
        (THREADS, min(sum(map(len, batches)) // _BUCKET_ROWS + 1, _MOST_BUCKETS)), np.int64
    )
    step = -(-len(batches) // THREADS)
    runs = [batches[n * step : (n + 1) * step] for n in range(THREADS)]
    batches.clear()
    for run, own_sizes in zip(runs, sizes, strict=True):
        for batch in run:
            buckets.measure(batch.reasons, batch.visitors, own_sizes)
    places = (sizes.T.cumsum() - sizes.T.ravel()).reshape(-1, THREADS).T.copy()
    rows = np.empty((sizes.sum(), 3), np.int64)

    def deal(thread: int) -> None:
        for each in runs[thread]:
            columns = each.reasons, each.times, each.visitors, each.items, each.pages
            buckets.deal(*columns, each.origins, numbers[id(each.names)], places[thread], rows)
        runs[thread].clear()

    map_in_order([deal] * THREADS, range(THREADS))
    return names, [bucket for bucket in np.split(rows, places[-1, :-1]) if len(bucket)]


def _count(
    sections: Ints, checksums: Ints, timeout: int, robot_rate: int, dealt: Sequence[Ints]
) -> _ThreadCounts:
    items = len(sections)
    part = _ThreadCounts(np.zeros((items, _DENSE), np.int32), [], [], [-LONG_AGO, LONG_AGO], [], [])
    marks, most = np.zeros((items, 2), np.int32), max(map(len, dealt), default=0)
    scratch, spare = np.empty(6 * most + 2, np.int64), np.empty((most, 3), np.int64)
    rare, newcomers = np.empty((most, 2), np.int64), np.empty((most, 3), np.int64)
    for bucket in dealt:
        while (busiest := buckets.order(bucket, scratch, spare)) < 0:
            bucket[:] = bucket[np.argsort(bucket[:, TIME], kind="stable")]
        ordered = spare[: len(bucket)]
        if 0 < robot_rate < busiest:
            ordered = _without_robots(ordered, robot_rate, part.robots)
        found = buckets.count(ordered, timeout, sections, marks, scratch, part.cells, rare)
        part.rare.append(rare[:found].copy())
        part.newcomers.append(
            newcomers[: buckets.list_newcomers(ordered, timeout, checksums, newcomers)].copy()
        )
        if len(ordered) < len(bucket):
            bucket[: len(ordered)] = ordered
        if len(ordered):
            part.people.append(bucket[: len(ordered)])
            first, last = buckets.time_span(ordered)
            part.span[:] = min(part.span[0], first), max(part.span[1], last)
    return part


def _without_robots(ordered: Ints, rate: int, found: list[int]) -> Ints:
    """Only visitors with more than `rate` clicks can be robots. Adds them to `found`."""
    visitors = ordered[:, VISITOR]
    suspects = np.unique(visitors[rate:][visitors[rate:] == visitors[:-rate]])
    theirs = ordered[np.isin(visitors, suspects)]
    theirs = theirs[np.argsort(theirs[:, TIME], kind="stable")]
    clicks = Clicks.plain(
        theirs[:, TIME].copy(), theirs[:, VISITOR].copy(), np.zeros(len(theirs), np.int32), ()
    )
    clicks.pages[:] = theirs[:, ITEM] >> PAGE_SHIFT
    robots = np.unique(clicks.visitors[find_robots(clicks, rate)])
    found += robots.tolist()
    return ordered[~np.isin(visitors, robots)] if len(robots) else ordered


def _outline(parts: Sequence[_ThreadCounts]) -> Ints:
    """Sorted times with the same long silences between them as all the clicks have."""
    first, last = min(part.span[0] for part in parts), max(part.span[1] for part in parts)
    shift = ((last - first) // _TIME_BINS).bit_length()

    def note(part: _ThreadCounts) -> Ints:
        bins = np.tile([-LONG_AGO, LONG_AGO], (_TIME_BINS, 1))
        for bucket in part.people:
            buckets.note_times(bucket, first, shift, bins)
        return bins[bins[:, 0] <= bins[:, 1]].ravel()

    return np.sort(np.concatenate(map_in_order([note] * THREADS, parts)))


def _listed(names: list[str], parts: Sequence[_ThreadCounts]) -> tuple[list[str], WindowCounts]:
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
    counted = WindowCounts(Histograms.of_cells(len(listed), owners, r, f), totals)
    return list(map(names.__getitem__, listed.tolist())), counted
