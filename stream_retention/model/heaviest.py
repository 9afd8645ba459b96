"""An item's fit without its heaviest visitor. One such visitor can move q and π far."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.model.fitting import OK, Figures, fit_all
from stream_retention.model.histograms import Histograms

_DECISIVE_SHIFT = 0.1
_GAP = 2.5
_MOST_OF_REPEATERS = 0.2


class WithoutHeaviest(NamedTuple):
    """The fit of each item without its heaviest visitor, and who was left out."""

    fewest_visits: Floats  # of any who was left out
    all_visits: Floats  # of them together
    figures: Figures


def without_heaviest(histograms: Histograms, rows: Ints) -> WithoutHeaviest:
    """For these rows, none of which is empty.

    A few visitors who each have 2.5 times the visits of anyone else are left out together.
    """
    offsets, r, f = chosen = histograms.select(rows)
    owners, last = chosen.owners(), offsets[1:] - 1
    counted = np.cumsum(f)
    from_here = counted[last][owners] - counted + f
    repeaters = np.bincount(owners, f * (r > 1), len(rows))
    is_gap = (r >= _GAP * np.roll(r, 1)) & (from_here <= _MOST_OF_REPEATERS * repeaters[owners])
    first = last.copy()
    np.minimum.at(first, owners[is_gap], np.flatnonzero(is_gap))
    has_gap = np.bincount(owners, is_gap, len(rows)) > 0
    left_out = (np.arange(len(r)) >= first[owners]) * np.where(has_gap[owners], f, 1)
    figures = fit_all(Histograms(offsets, r, f - left_out), "lsd-otb", 1, intervals=False)
    visits = np.bincount(owners, left_out * r, len(rows)).astype(float)
    return WithoutHeaviest(r[first], visits, figures)


def decided_by_one(histograms: Histograms, figures: Figures, limit: int) -> Floats:
    """1 where leaving out one visitor moves q or π by 0.1 and by more than its standard error."""
    rows = np.flatnonzero(figures["status"] == OK)
    others = histograms.select(rows)
    others.f[others.offsets[1:] - 1] -= 1
    without = fit_all(others, "lsd-otb", 1, False, limit)
    is_decided = without["status"] != OK
    for name in ("q", "pi"):
        shift = np.abs(without[name] - figures[name][rows])
        is_decided |= shift >= np.fmax(figures[f"{name}_stderr"][rows], _DECISIVE_SHIFT)
    flags = np.full(histograms.size, np.nan)
    flags[rows] = is_decided
    return flags
