"""Adds the counts of partitions, which have no visitor in common. Fitted values never add.

Partitions may sample an item at different levels. Their samples are pooled as they are, so fits
and tests see the true sample size, and totals are scaled by the mean weight of its visitors.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from msgspec import structs

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.model.histograms import Histograms
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.sections import is_section
from stream_retention.sketch.store.window import (
    PAIRS,
    PREVIOUS,
    RETURNED,
    VISITORS,
    Weights,
    WindowCounts,
)
from stream_retention.sketch.views.comparison import BEFORE, NOW, REST, SMALL_SECTIONS, Comparison

Listed = tuple[list[str], WindowCounts]  # The site comes first.


def _places(lists: Sequence[Sequence[str]]) -> tuple[list[str], list[Ints]]:
    """All names, and where each list's are among them."""
    names = list(dict.fromkeys(chain.from_iterable(lists)))
    place = dict(zip(names, range(len(names)), strict=True)).__getitem__
    return names, [np.fromiter(map(place, each), np.int64, len(each)) for each in lists]


def pool_counts(parts: Sequence[Listed]) -> Listed:
    names, places = _places([names for names, _ in parts])
    totals = np.zeros((len(names), RETURNED + 1), np.int32)
    weighted, largest = np.zeros((2, len(Weights._fields), len(names)))
    owners, r, f = [], [], []
    for rows, (_, counted) in zip(places, parts, strict=True):
        totals[rows, PAIRS:] += counted.totals[:, PAIRS : RETURNED + 1]
        weights = np.array(counted.weights)
        weighted[:, rows] += weights * counted.totals[:, [VISITORS, PREVIOUS, VISITORS]].T
        largest[:, rows] = np.maximum(largest[:, rows], weights)
        owners.append(rows[counted.histograms.owners()])
        r.append(counted.histograms.r.astype(np.int64))
        f.append(counted.histograms.f)
    sizes = totals[:, [VISITORS, PREVIOUS, VISITORS]].T
    means = np.where(sizes > 0, weighted / np.maximum(sizes, 1), largest)
    cells = np.concatenate(owners), np.concatenate(r), np.concatenate(f)
    return names, WindowCounts(Histograms.of_cells(len(names), *cells), totals, Weights(*means))


def pool_comparisons(parts: Sequence[Comparison], large: set[str]) -> Comparison:
    """Of one span and the same gaps. Items that are not `large` go into the rest."""
    own = sorted(large.intersection(chain.from_iterable(part.names for part in parts)) - {""})
    own.append(SMALL_SECTIONS)
    place = {name: REST + 1 + number for number, name in enumerate(own)}
    sums = np.zeros((len(own) + 2, *parts[0].sums.shape[1:]))
    counts, by_origin = (
        np.zeros((len(sums), *x.shape[1:]), np.int32) for x in (parts[0].counts, parts[0].by_origin)
    )
    oldest = np.full(len(sums), -1)
    weighted, sizes = np.zeros((2, len(sums)))
    for part in parts:
        rows = np.array(
            [place.get(name, len(sums) - 1 if is_section(name) else REST) for name in part.names]
        )
        rows[SITE] = SITE
        np.add.at(sums, rows, part.sums)
        np.add.at(counts, rows, part.counts)
        np.add.at(by_origin, rows, part.by_origin)
        np.maximum.at(oldest, rows, part.oldest)
        size: Floats = part.sums[:, -1, NOW] + part.sums[:, -1, BEFORE]
        weighted += np.bincount(rows, size * part.weights, len(sums))
        sizes += np.bincount(rows, size, len(sums))
    weights = np.where(sizes > 0, weighted / np.maximum(sizes, 1e-12), 1)
    spoiled = sorted({name for part in parts for name in part.spoiled})
    pooled = {"sums": sums, "counts": counts, "weights": weights, "oldest": oldest}
    return structs.replace(
        parts[0], names=["", "", *own], by_origin=by_origin, spoiled=spoiled, **pooled
    )
