"""Where one row stands at the end of its record: its evidence, and what it could show."""

from typing import NamedTuple

import numpy as np

from stream_retention.signals.daily.episodes import Bar, Episode
from stream_retention.signals.daily.finder import Course
from stream_retention.signals.daily.track import FALL, Track
from stream_retention.signals.scores import EVIDENCE_TO_FIRE

_SIZES = np.arange(20, 101, 2) / 100
_POWER = 0.84  # standard errors, for four times in five
_POINTS, _POINT_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Standing(NamedTuple):
    """The signs of a loss that have not, or not yet, raised an alert."""

    since: int | None  # from when the counts look low
    effect: float
    evidence: float
    smallest_drop: float  # NaN if none would be seen


def evidence_of(episode: Episode, bar: Bar) -> float:
    """On the scale of all signals, where an alert begins at 3."""
    return EVIDENCE_TO_FIRE * max(abs(episode.returning.errors_from(1)) / bar.errors, 1)


def standing_of(course: Course, bar: Bar) -> Standing | None:
    """None if the last week has no day that could be judged."""
    track, climb = course.track, course.climb
    last_day = int(track.steps.days[-1])
    week = track.steps.days.searchsorted([last_day - 7, last_day]).tolist()
    if not np.isfinite(track.expected[week[0] :]).any():
        return None
    smallest = _smallest_drop(track, slice(week[0], week[1]), bar)
    if not climb or not climb.height:
        return Standing(None, 1 - track.over(week[0], len(track.observed)).ratio, 0.0, smallest)
    stretch = track.over(climb.first, climb.step + 1)
    share_of_bar = min(-stretch.errors_from(1) / bar.errors, (climb.height / bar.height) ** 0.5)
    return Standing(
        since=int(track.steps.starts[climb.first]),
        effect=1 - stretch.ratio,
        evidence=EVIDENCE_TO_FIRE * max(share_of_bar, 0),
        smallest_drop=smallest,
    )


def _smallest_drop(track: Track, week: slice, bar: Bar) -> float:
    """The least that would raise the alert within a week, four times in five."""
    days = track.steps.days[week]
    expected = track.expected[week]
    # Early on, the weekdays that have no expectation yet are taken to be like the others.
    known = np.flatnonzero(np.isfinite(expected))
    if not len(known):
        first = int(np.isfinite(track.expected).argmax())
        days, known = track.steps.days, np.arange(first, len(track.expected))
        week = slice(0, None)
    repeats = 7 / len(np.unique(days[known]))
    columns = [column[week][known] for column in track[2:]]
    expected, noise, day_swings, step_swings = columns

    # By size, point of the normal distribution and step.
    left = expected * (1 - _SIZES[:, None, None])
    error = np.sqrt(noise + (day_swings + step_swings) * left)
    observed = np.maximum(np.sqrt(left) + _POINTS[:, None] * error, 0) ** 2
    scores = Track(track.steps, observed, *columns).scores(FALL)
    weights = _POINT_WEIGHTS[:, None] / _POINT_WEIGHTS.sum()
    means = (weights * scores).sum(axis=1)
    variances = (weights * scores**2).sum(axis=1) - means**2
    spread = np.sqrt(np.maximum(repeats * variances.sum(axis=1), 0))
    is_seen = repeats * means.sum(axis=1) - _POWER * spread >= bar.height

    total = repeats * expected.sum()
    week_error = np.sqrt(noise.mean() + day_swings.mean() * total / 7)
    is_seen &= np.sqrt(total) * (1 - np.sqrt(1 - _SIZES)) >= (bar.errors + _POWER) * week_error
    return float(_SIZES[is_seen.argmax()]) if is_seen.any() else np.nan
