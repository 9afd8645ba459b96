"""Finds the lasting rises of one row's returning visitors. They wake nobody."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stream_retention.core.units import DAY, WEEK
from stream_retention.signals.daily.episodes import NEW_NORMAL, Alarm, Bar, Episode, until_over
from stream_retention.signals.daily.expectation import expect
from stream_retention.signals.daily.series import Series
from stream_retention.signals.daily.steps import Steps
from stream_retention.signals.daily.track import RISE, Track, climbs
from stream_retention.signals.scores import LASTING_RISE, TURNOVER
from stream_retention.sketch.views.day_record import RETURNING

_LASTING = WEEK
_LEAST_RATIO = 1.3
# For so long after the first day or a reset, returning visitors grow because ever more are known.
_FILLING = 56 * DAY


def find_rises(series: Series, bar: Bar, falls: Sequence[Episode]) -> list[Episode]:
    steps, history = Steps.by_day(series), series.history()
    for fall in falls:
        if fall.outcome != NEW_NORMAL:
            history[_days_of(steps, fall)] = np.nan
    starts = [int(series.edges[0]), *(each.since for each in falls if each.kind == TURNOVER)]
    is_judged = np.ones(len(history), np.bool_)
    for start in starts:
        is_judged &= (steps.starts < start) | (steps.starts >= start + _FILLING)
    if not is_judged.any():
        return []

    track = Track.of(steps, expect(history, series.weights), RETURNING)
    rises, resume = [], 0
    for climb in climbs(track.scores(RISE) * is_judged, 0, bar.height):
        if climb.height < bar.height or climb.first < resume:
            continue
        earlier = np.where(steps.days[:, None] < climb.first, history, np.nan)
        frozen = Track.of(steps, expect(earlier, series.weights).frozen_at(climb.first), RETURNING)
        alarm = Alarm(LASTING_RISE, int(steps.starts[climb.first]), int(steps.ends[climb.step]))
        rise = until_over(alarm, frozen, RISE, bar)
        resume = _days_of(steps, rise).stop
        length = rise.last_off - rise.since
        is_notable = rise.returning.ratio >= _LEAST_RATIO and length >= _LASTING
        if is_notable and bar.is_large_enough(rise.returning, length):
            rises.append(replace(rise, raised=max(rise.raised, rise.since + _LASTING)))
    return rises


def _days_of(steps: Steps, episode: Episode) -> slice:
    first = int(steps.ends.searchsorted(episode.since, "right"))
    if episode.cleared is None:
        return slice(first, len(steps.ends))
    return slice(first, int(steps.starts.searchsorted(episode.cleared)))
