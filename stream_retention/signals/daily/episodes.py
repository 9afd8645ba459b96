"""Finds the stretches in which one row's returning visitors were not as usual, and their ends."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.core.units import DAY, WEEK
from stream_retention.signals.daily import causes
from stream_retention.signals.daily.expectation import Expectation, expect
from stream_retention.signals.daily.series import Series
from stream_retention.signals.daily.steps import Steps
from stream_retention.signals.daily.track import FALL, Climb, Stretch, Track, climbs
from stream_retention.signals.scores import DIP, DROP, TURNOVER
from stream_retention.sketch.views.day_record import NEW, REGULARS, RETURNING, SECOND_TIMERS

RECOVERED, NEW_NORMAL = "recovered", "new_normal"
NEW_NORMAL_AFTER = 21 * DAY
_SETTLED_DAYS = 14  # the last ones of a new normal, which set its level
_ABOVE_SETTLED = 1.15  # A level that is higher still may be a peak, whose end is no loss.
_BACK = 2.0  # standard errors above an episode's own level, for it to be over
_PEERS_ASSUMED = 20  # visitors. With few others, a row is judged by itself.
_A_HINT = 2.0  # standard errors, on a day with too few visitors to prove a reset
_RESET_WITHIN = 2 * DAY  # A loss that turns out so soon to be a reset was one from the start.
_STEADY = 0.7  # of the week before. What was already fading has no usual level to lose.


class Bar(NamedTuple):
    """What it takes to raise an alarm."""

    height: float  # of the sum of scores
    errors: float  # and of the whole stretch, as the hours of one day swing together
    least_a_day: float  # returning visitors that must be expected

    def is_large_enough(self, stretch: Stretch, length: int) -> bool:
        return stretch.expected >= self.least_a_day * length / DAY


class SiteCounts(NamedTuple):
    """The site's returning visitors on the days of one of its parts."""

    observed: Floats
    expected: Floats
    observed_hours: Floats
    expected_hours: Floats
    is_odd: Bools  # by day, whether it lies in a fall


@dataclass(frozen=True, kw_only=True)
class Episode:
    """A stretch of time in which a row was not as usual."""

    kind: str  # a signal, or `DIP`
    since: int
    raised: int
    last_off: int  # the end of the last step at which the evidence was full, and of its counts
    cleared: int | None = None  # when its end was known
    outcome: str | None = None
    returning: Stretch
    newcomers: Stretch | None = None
    is_easing: bool = False
    is_doubtful: bool = False  # Whether newcomers are too few to rule out a dip.

    @property
    def ended(self) -> int | None:
        return None if self.cleared is None else self.last_off

    def odd_days(self, edges: Ints) -> Bools:
        """Which of these days say nothing of the usual level. A new normal's last ones do."""
        end = self.cleared or int(edges[-1])
        if self.outcome == NEW_NORMAL:
            end -= _SETTLED_DAYS * DAY
        return (edges[1:] > self.since) & (edges[:-1] < end)

    def overlaps(self, start: int, end: int) -> bool:
        return self.since < end and (self.ended is None or self.ended > start)

    def cut_off_at(self, time: int) -> "Episode":
        """If it lasts when its row begins anew, the new counts are what is normal."""
        if self.cleared is not None:
            return self
        return replace(self, cleared=time, outcome=NEW_NORMAL, is_easing=False)


class Course(NamedTuple):
    """All that the detector has found in one series."""

    episodes: list[Episode]
    usual: Expectation
    track: Track  # of the returning visitors, as it is judged now
    climb: Climb | None  # where the evidence for a loss stands outside an episode


class Alarm(NamedTuple):
    """The moment at which an episode is noticed."""

    kind: str
    since: int
    raised: int


class _Tracks:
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


class FallFinder:
    """The walk through one series, from each episode of too few returning visitors to the next."""

    def __init__(self, series: Series, bar: Bar, site: SiteCounts | None = None) -> None:
        self._series = series
        self._bar = bar
        self._site = site
        self._steps = Steps.shortest(series)
        self._history = series.history()  # without the episodes so far

    def course(self) -> Course:
        episodes: list[Episode] = []
        resume = int(self._series.edges[0])
        shown = usual = expect(self._history, self._series.weights)
        while True:
            tracks = self._tracks(usual)
            alarm, climb = self._next_alarm(tracks, resume)
            if not alarm:
                return Course(episodes, shown, tracks.returning, climb)
            first_day = self._day_of(alarm.since)
            frozen = self._tracks(self._frozen_at(first_day))
            shown = _from_day(first_day, shown, frozen.usual)
            episodes += self._follow(alarm, frozen)
            if (cleared := episodes[-1].cleared) is None:
                return Course(episodes, shown, frozen.returning, None)
            resume = cleared
            end_day = self._day_of(cleared - 1) + 1
            self._learn_from(episodes[-1], frozen.usual, slice(first_day, end_day))
            usual = expect(self._history, self._series.weights)
            shown = _from_day(end_day, shown, usual)

    def _tracks(self, usual: Expectation) -> _Tracks:
        return _Tracks(self._series, self._steps, usual, self._site)

    def _day_of(self, time: int) -> int:
        return int(self._series.edges.searchsorted(time, "right")) - 1

    def _frozen_at(self, day: int) -> Expectation:
        history = self._history.copy()
        history[day:] = np.nan
        return expect(history, self._series.weights).frozen_at(day)

    def _next_alarm(self, tracks: _Tracks, resume: int) -> tuple[Alarm | None, Climb | None]:
        """The first one after `resume`. Also where the evidence for a loss stood at last."""
        steps, climb = self._steps, None
        reset = self._next_reset(tracks.usual, resume)
        may_be_reset = causes.days_of_reset(self._series.counts, tracks.usual, _A_HINT)
        may_be_reset[1:] &= ~may_be_reset[:-1].copy()
        first = int(steps.starts.searchsorted(resume))
        for climb in climbs(tracks.returning.scores(FALL), first, self._bar.height):
            since, now = int(steps.starts[climb.first]), int(steps.ends[climb.step])
            if reset and reset.raised <= now:
                return reset._replace(since=_start_of(reset, since, climb)), None
            if climb.height < self._bar.height:
                continue
            returning, newcomers = tracks.between(since, now)
            if -returning.errors_from(1) < self._bar.errors:
                continue
            if not self._bar.is_large_enough(returning, now - since):
                continue
            if causes.are_replaced(returning, newcomers):
                return Alarm(TURNOVER, since, now), None
            if may_be_reset[steps.days[climb.step]]:  # The next day will tell.
                continue
            is_dip = tracks.odds_for_a_dip(since, now) >= causes.CLEAR_ODDS
            return Alarm(DIP if is_dip or self._was_fading(since) else DROP, since, now), None
        return reset, climb

    def _next_reset(self, usual: Expectation, resume: int) -> Alarm | None:
        edges = self._series.edges
        is_reset = causes.days_of_reset(self._series.counts, usual, self._bar.errors + 1)
        days = np.flatnonzero(is_reset & (edges[:-1] >= resume))
        return Alarm(TURNOVER, *edges[days[0] : days[0] + 2].tolist()) if len(days) else None

    def _was_fading(self, since: int) -> bool:
        """Like an article or a season's offer. The whole site is never left to fade in silence."""
        day = self._day_of(since)
        weeks = self._series.counts[day - 14 : day, RETURNING].reshape(-1, 7)
        if not self._site or len(weeks) < 2:
            return False
        before, last = weeks[:, np.isfinite(weeks).all(axis=0)].sum(axis=1)
        return bool(last < _STEADY * before)

    def _follow(self, alarm: Alarm, tracks: _Tracks) -> list[Episode]:
        """The alarm's episode. A dip that turns into a loss gives that too."""
        track = tracks.regulars if alarm.kind == TURNOVER else tracks.returning
        episode = until_over(alarm, track, FALL, self._bar)
        if alarm.kind != TURNOVER and (interrupted := self._with_a_reset(episode, tracks)):
            return interrupted
        end = episode.last_off
        # After a reset the new ids are soon known, so its first steps show it best.
        counted_until = alarm.raised if alarm.kind == TURNOVER else end
        returning, newcomers = tracks.between(alarm.since, counted_until)
        episode = replace(episode, returning=returning, newcomers=newcomers)
        if alarm.kind == DROP:
            odds = tracks.odds_for_a_dip(alarm.since, end)
            return [replace(episode, is_doubtful=odds > -causes.CLEAR_ODDS)]
        if alarm.kind == DIP and (loss := self._loss_within(episode, tracks)):
            return self._follow(loss, tracks)
        return [episode]

    def _with_a_reset(self, fall: Episode, tracks: _Tracks) -> list[Episode]:
        """The episodes if a reset comes while that one lasts. From then on, no loss can be seen."""
        reset = self._next_reset(tracks.usual, fall.since)
        if not reset or reset.raised > (fall.cleared or reset.raised):
            return []
        if reset.raised <= fall.raised + _RESET_WITHIN:
            since = max(fall.since, reset.since - _RESET_WITHIN)
            return self._follow(Alarm(TURNOVER, since, min(fall.raised, reset.raised)), tracks)
        returning, newcomers = tracks.between(fall.since, reset.since)
        cut_short = replace(
            fall,
            last_off=reset.since,
            cleared=reset.since,
            outcome=NEW_NORMAL,
            returning=returning,
            newcomers=newcomers,
            is_easing=False,
        )
        return [cut_short, *self._follow(reset, tracks)]

    def _loss_within(self, dip: Episode, tracks: _Tracks) -> Alarm | None:
        """The moment at which newcomers no longer explain it: all of it, or its last days."""
        if self._was_fading(dip.since):
            return None
        ends = self._series.edges[1:]
        for now in ends[(ends > dip.raised) & (ends <= (dip.ended or ends[-1]))].tolist():
            lately = max(now - 3 * DAY, dip.since)
            for since, odds in ((dip.since, causes.CLEAR_ODDS), (lately, 3 * causes.CLEAR_ODDS)):
                returning, _ = tracks.between(since, now)
                is_low = -returning.errors_from(1) >= self._bar.errors and returning.ratio < 0.7
                if is_low and tracks.odds_for_a_dip(since, now) <= -odds:
                    return Alarm(DROP, since, now)
        return None

    def _learn_from(self, episode: Episode, frozen: Expectation, days: slice) -> None:
        """Its days are nothing to go by. After a new normal, the weeks before are scaled to it."""
        if episode.outcome == NEW_NORMAL:
            lately = slice(days.stop - _SETTLED_DAYS, days.stop)
            is_known = np.isfinite(self._series.counts[lately] + frozen.counts[lately])
            observed = self._series.counts[lately].sum(axis=0, where=is_known)
            expected = frozen.counts[lately].sum(axis=0, where=is_known)
            self._history[: days.start] *= (observed + 0.5) / (expected + 0.5)
            days = slice(days.start, max(lately.start, days.start))
        self._history[days] = np.nan


def _start_of(reset: Alarm, climb_since: int, climb: Climb) -> int:
    """A reset may have begun in the hours before its first whole day."""
    is_just_before = climb.height > 0 and abs(reset.since - climb_since) <= DAY
    return climb_since if is_just_before else reset.since


def _from_day(day: int, before: Expectation, after: Expectation) -> Expectation:
    pairs = zip(before, after, strict=True)
    return Expectation(*(np.concatenate([old[:day], new[day:]]) for old, new in pairs))


def until_over(alarm: Alarm, track: Track, direction: int, bar: Bar) -> Episode:
    """It has recovered once the sum of scores is back at 0. If that stays up, it is normal now."""
    steps = track.steps
    first = int(steps.ends.searchsorted(alarm.since, "right"))
    last_off = int(steps.ends.searchsorted(alarm.raised))
    height, cleared, outcome = bar.height, None, None
    for step, _, height in climbs(track.scores(direction), last_off + 1, bar.height, bar.height):
        now = int(steps.ends[step])
        if height == bar.height:
            last_off = step
        if height == 0:
            level = track.over(first, last_off + 1).ratio
            if -direction * track.over(last_off + 1, step + 1).errors_from(level) >= _BACK:
                cleared, outcome = now, RECOVERED
                break
        patience = NEW_NORMAL_AFTER if height == bar.height else NEW_NORMAL_AFTER + WEEK
        if now - alarm.raised >= patience:
            cleared, outcome, last_off = now, NEW_NORMAL, step
            break
    return Episode(
        kind=alarm.kind,
        since=alarm.since,
        raised=alarm.raised,
        last_off=int(steps.ends[last_off]),
        cleared=cleared,
        outcome=outcome,
        returning=track.over(first, last_off + 1),
        is_easing=cleared is None and height < bar.height / 2,
    )
