"""Takes one row of the record through the detector."""

from collections import OrderedDict
from dataclasses import replace
from hashlib import blake2b
from threading import Lock
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.signals.daily.episodes import Bar, Episode
from stream_retention.signals.daily.expectation import Expectation, expect
from stream_retention.signals.daily.finder import FallFinder
from stream_retention.signals.daily.rises import find_rises
from stream_retention.signals.daily.row_tracks import SiteCounts
from stream_retention.signals.daily.series import Series, TrustedRecord
from stream_retention.signals.daily.standing import Standing, standing_of
from stream_retention.signals.daily.steps import may_step_by_hour
from stream_retention.sketch.views.day_record import KINDS

_MOST_REMEMBERED = 256


class RowResult(NamedTuple):
    """What the detector says of a row."""

    episodes: list[Episode]
    usual: Expectation  # for each of the record's days
    standing: Standing | None


# Most rows change once a day, and are asked for every few seconds.
_remembered: OrderedDict[bytes, RowResult] = OrderedDict()
_lock = Lock()


def judge_row(record: TrustedRecord, name: str, bar: Bar, site: SiteCounts | None) -> RowResult:
    """`site` is None for the site itself."""
    episodes, usual, standing = [], _unknown(record.record.length), None
    is_odd = site.is_odd if site else np.zeros(record.record.length, np.bool_)
    for series in record.series_of(name, is_odd):
        own_site = site and SiteCounts._make(column[series.days] for column in site)
        result = _judge_remembered(series, bar, own_site)
        for column, own in zip(usual, result.usual, strict=True):
            column[series.days] = own
        is_last = series.days.stop == record.record.length
        end = int(series.edges[-1])
        for episode in result.episodes:
            if episode.raised in series.edges and not may_step_by_hour(series):
                episode = replace(episode, raised=record.when_judged(episode.raised))
            episodes.append(episode if is_last else episode.cut_off_at(end))
        standing = result.standing
    return RowResult(episodes, usual, standing)


def expect_row(record: TrustedRecord, name: str, site: SiteCounts) -> RowResult:
    """For a row that is only shown."""
    usual = _unknown(record.record.length)
    for series in record.series_of(name, site.is_odd):
        for column, own in zip(usual, expect(series.history(), series.weights), strict=True):
            column[series.days] = own
    return RowResult([], usual, None)


def _unknown(days: int) -> Expectation:
    return Expectation(*np.full((len(Expectation._fields), days, KINDS), np.nan))


def _judge_remembered(series: Series, bar: Bar, site: SiteCounts | None) -> RowResult:
    key = _digest(series, bar, site)
    with _lock:
        if key in _remembered:
            _remembered.move_to_end(key)
            return _remembered[key]
    course = FallFinder(series, bar, site).course()
    episodes = [*course.episodes, *find_rises(series, bar, course.episodes)]
    result = RowResult(episodes, course.usual, standing_of(course, bar))
    with _lock:
        _remembered[key] = result
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.popitem(last=False)
    return result


def _digest(series: Series, bar: Bar, site: SiteCounts | None) -> bytes:
    """Of all that the result depends on."""
    inputs: list[Floats] = [
        np.array([*bar, series.memory]),
        series.edges / 1,
        series.counts,
        series.weights,
    ]
    inputs.append(series.shares[np.isfinite(series.counts[:, 0])])
    if site:
        inputs += [site.observed, site.expected, site.is_odd / 1]
    if series.hours is not None and may_step_by_hour(series):
        inputs.append(series.hours)
        if site:
            inputs += [site.observed_hours, site.expected_hours]
    digest = blake2b(digest_size=16)
    for values in inputs:
        digest.update(repr(values.shape).encode() + values.tobytes())
    return digest.digest()
