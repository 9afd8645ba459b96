"""Compares a window with the one before it, visitor by visitor, for the signals of change.

It scans the timeline, so it is made only once in each tick of event time. It ends on a tick and
before the held clicks, so it does not depend on when it is asked for.
"""

from dataclasses import dataclass

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Floats, Ints
from stream_retention.compiled.intrinsics import prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import PREFETCH_DISTANCE, Table, home, locate
from stream_retention.sketch.holes import Holes, Span
from stream_retention.sketch.rows import SITE, is_sampled, pair_key
from stream_retention.sketch.timeline import Timeline
from stream_retention.sketch.window import PAIRS, RETURN_LEVEL, Window

SPANS = np.array([1, 2, 4, 7])  # the last sevenths of a window
# For each span: weighted return visits now and before; Σ weight²·visits; the sums of their
# squares and products over the visitors; and the visitors with a single visit, now and before.
NOW, BEFORE, POISSON, NOW_SQUARES, BEFORE_SQUARES, PRODUCTS, ONCE_NOW, ONCE_BEFORE = range(8)
LEAST_PAIRS = 20
REST = 1  # the row of all the items that are too small for their own

_TICKS = 168  # an hour each in a week
_WHOLE = len(SPANS) - 1
_HEAVIEST, _LOPSIDED = 25, 7
_PAIRS_IN_A_PASS, _MOST_PASSES = 1 << 17, 16
# A pair's row. Each side has four bytes of counts: its returns by span, and all its visits.
_COUNTS, _PLACE = 1, 2


@dataclass(frozen=True)
class Comparison:
    end: int
    names: list[str]  # by row. Those of the site and the rest are empty.
    sums: Floats  # by row, span and kind, as sampled
    weights: Floats  # by row: what scales the sample up
    oldest: Ints  # by row: the age of the previous window's first visit, or −1
    length: int
    holes: Holes


def span_before(end: int, window: int, lateness: int) -> Span | None:
    """For a sliding window that ends at `end`. None if the lateness takes too much of it."""
    if 2 * (lateness + 2) >= window:
        return None
    tick = max(window // _TICKS, 1)
    # What the timeline has already dropped of the previous window is left out of both.
    return Span((end - 1 - lateness) // tick * tick, window - tick - lateness - 1, window)


def compare(
    timeline: Timeline,
    names: list[str],
    window: Window,
    span: Span,
    holes: Holes,
    least_pairs: int = LEAST_PAIRS,
) -> Comparison:
    """`window` tells the items' sizes."""
    end, length, shift = span
    levels = window.totals[:, RETURN_LEVEL].astype(np.int64)
    own = SITE + 1 + np.flatnonzero(window.totals[SITE + 1 :, PAIRS] >= least_pairs)
    places = np.full(len(levels), REST, np.int32)
    places[SITE], places[own] = SITE, np.arange(len(own)) + REST + 1
    sums = np.zeros((len(own) + 2, len(SPANS), ONCE_BEFORE + 1))
    oldest = np.full(len(sums), -1)

    # A share of the visitors at a time, so that this table stays small beside the sketch.
    passes = min(window.pairs.used // _PAIRS_IN_A_PASS + 1, _MOST_PASSES)
    pairs, is_hole = Table(2, window.pairs.used // passes * 3 // 4), holes.either
    has_holes = is_hole.any()
    edges = SPANS * shift // 7
    for share in range(passes):
        for side, last in enumerate((end, end - shift)):
            for visits in timeline.between(last - length, last):
                visits = visits if passes == 1 else _share_of(visits, share, passes)
                pairs.reserve(visits.size)
                setting = (side, last, holes.bin_length if has_holes else 0)
                pairs.used += _note(
                    visits, setting, edges, is_hole, levels, places, pairs.rows, oldest
                )
        _add_up(pairs.rows, sums)
        pairs.rows[:], pairs.used = 0, 0
    names = ["", "", *map(names.__getitem__, own.tolist())]
    weights = 2.0 ** np.concatenate([levels[:1], [0], levels[own]])
    return Comparison(end, names, sums, weights, oldest, length, holes)


def _share_of(visits: Rows, share: int, passes: int) -> Rows:
    chosen = Rows.blank(visits.size)
    return chosen.select(slice(_choose(visits, share, passes, chosen)))


@kernel
def _choose(visits: Rows, share: int, passes: int, chosen: Rows) -> int:
    """Writes every row and moves on only after a chosen one, which spares a branch."""
    count = 0
    for row in range(len(visits.times)):
        visitor = visits.visitors[row]
        chosen.times[count], chosen.visitors[count] = visits.times[row], visitor
        chosen.items[count] = visits.items[row]
        count += (visitor >> 40 & 0xFFFF) * passes >> 16 == share
    return count


@kernel
def _count(counts: int, side: int, span: int) -> int:
    return counts >> 32 * side + 8 * span & 0xFF


@kernel
def _note(
    visits: Rows,
    setting: tuple[int, int, int],
    edges: Ints,
    is_hole: Bools,
    levels: Ints,
    places: Codes,
    pairs: Ints,
    oldest: Ints,
) -> int:
    """A hole in one window is cut out of the other too, so that both look back equally far."""
    side, last, bin_length = setting
    added = 0
    for row in range(len(visits.times)):
        ahead = row + PREFETCH_DISTANCE
        if ahead < len(visits.times):
            prefetch_row(pairs, home(pairs, pair_key(visits.visitors[ahead], visits.items[ahead])))
        visitor, item = visits.visitors[row], int(visits.items[row])
        if not is_sampled(visitor, levels[item]):
            continue
        age = last - 1 - visits.times[row]
        if side == 1:
            oldest[places[item]] = max(oldest[places[item]], age)
        if bin_length > 0 and is_hole[age // bin_length]:
            continue
        span = int(age >= edges[0]) + int(age >= edges[1]) + int(age >= edges[2])
        slot = locate(pairs, pair_key(visitor, item))
        if pairs[slot, 0] == 0:
            pairs[slot, 0], pairs[slot, _PLACE] = pair_key(visitor, item), places[item]
            added += 1
        so_far = _count(pairs[slot, _COUNTS], side, _WHOLE)
        if so_far == 0:
            pairs[slot, _PLACE] |= span << 32 + 4 * side
        if so_far < 0xFF:
            pairs[slot, _COUNTS] += 1 << 32 * side + 8 * _WHOLE
            if so_far > 0 and span < _WHOLE:
                pairs[slot, _COUNTS] += 1 << 32 * side + 8 * span
    return added


@kernel
def _weight(now: int, before: int) -> float:
    """Low for a visitor with very many visits, and for one whose own χ² says that they began or
    stopped. It is the same for both directions, so it favours neither.
    """
    chi_square = (now - before) ** 2 / (now + before)
    return min(1.0, _HEAVIEST / (now + before)) / (1 + (chi_square / _LOPSIDED) ** 3)


@kernel
def _add_up(pairs: Ints, sums: Floats) -> None:
    """In a part of a window, a return visit is one after the visitor's first in that window. Over
    the whole, it is any visit of someone with two or more in both together, which finds more.
    """
    for slot in range(len(pairs)):
        if pairs[slot, 0] == 0:
            continue
        counts, place = pairs[slot, _COUNTS], pairs[slot, _PLACE] & 0xFFFFFFFF
        for side in range(2):
            if _count(counts, side, _WHOLE) == 1:
                for span in range(pairs[slot, _PLACE] >> 32 + 4 * side & 0xF, _WHOLE + 1):
                    sums[place, span, ONCE_NOW + side] += 1
        if _count(counts, 0, _WHOLE) + _count(counts, 1, _WHOLE) < 2:
            continue
        now = before = 0
        for span in range(_WHOLE + 1):
            now = _count(counts, 0, span) + (now if span < _WHOLE else 0)
            before = _count(counts, 1, span) + (before if span < _WHOLE else 0)
            if now + before > 0:
                weight = _weight(now, before)
                sums[place, span, NOW] += weight * now
                sums[place, span, BEFORE] += weight * before
                sums[place, span, POISSON] += weight * weight * (now + before)
                sums[place, span, NOW_SQUARES] += (weight * now) ** 2
                sums[place, span, BEFORE_SQUARES] += (weight * before) ** 2
                sums[place, span, PRODUCTS] += weight * now * weight * before
