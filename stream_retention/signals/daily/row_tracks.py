"""The tracks of one row: its returning visitors, its newcomers and its regulars."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats
from stream_retention.signals.daily import causes
from stream_retention.signals.daily.expectation import Expectation
from stream_retention.signals.daily.series import Series
from stream_retention.signals.daily.steps import Steps
from stream_retention.signals.daily.track import Stretch, Track
from stream_retention.sketch.views.day_record import NEW, REGULARS, RETURNING, SECOND_TIMERS

_ABOVE_SETTLED = 1.15  # A level that is higher still may be a peak, whose end is no loss.
_PEERS_ASSUMED = 20  # visitors. With few others, a row is judged by itself.


class SiteCounts(NamedTuple):
    """The site's returning visitors on the days of one of its parts."""

    observed: Floats
    expected: Floats
    observed_hours: Floats
    expected_hours: Floats
    is_odd: Bools  # by day, whether it lies in a fall


class RowTracks:
    """The kinds of count that one expectation gives, in the steps of a series."""

    def __init__(
        self, series: Series, steps: Steps, usual: Expectation, site: SiteCounts | None
    ) -> None:
        self._series = series
        self.steps = steps
        self.usual = usual
        without_peaks = np.fmin(usual.counts, _ABOVE_SETTLED * usual.settled)
        modest = usual._replace(counts=without_peaks)
        self.newcomers = Track.of(steps, modest, NEW)
        self.regulars = Track.of(Steps.by_day(series), modest, REGULARS)
        self.returning = Track.of(steps, modest, RETURNING)
        if site:
            self.returning = _beside_the_others(self.returning, site)

    def between(self, start: int, end: int) -> tuple[Stretch, Stretch]:
        """The returning and the newcomers."""
        first, last = self.steps.starts.searchsorted([start, end]).tolist()
        return self.returning.over(first, last), self.newcomers.over(first, last)

    def odds_for_a_dip(self, start: int, end: int) -> float:
        returning, newcomers = self.between(start, end)
        days = self.steps.days[(self.steps.starts >= start) & (self.steps.starts < end)]
        usual = np.nansum(self.usual.counts[np.unique(days)], axis=0)
        second_timers = newcomers.expected * usual[SECOND_TIMERS] / max(usual[NEW], 1e-9)
        known_for = self._series.known_for(start)
        return causes.odds_for_a_dip(returning, newcomers, second_timers, known_for)


def _beside_the_others(own: Track, site: SiteCounts) -> Track:
    """What a part shares with the rest of the site is the site's fall, and expected of the part."""
    observed = own.steps.totals(site.observed, site.observed_hours) - own.observed
    expected = own.steps.totals(site.expected, site.expected_hours) - own.expected
    ratio = (observed + _PEERS_ASSUMED) / (np.maximum(expected, 0) + _PEERS_ASSUMED)
    return own._replace(expected=own.expected * np.fmin(ratio, 1))
