"""Finds the episodes in which one row had too few returning visitors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stream_retention.core.units import DAY
from stream_retention.signals.daily import causes
from stream_retention.signals.daily.episodes import (
    NEW_NORMAL,
    SETTLED_DAYS,
    Alarm,
    Bar,
    Episode,
    until_over,
)
from stream_retention.signals.daily.expectation import Expectation, expect
from stream_retention.signals.daily.row_tracks import RowTracks, SiteCounts
from stream_retention.signals.daily.series import Series
from stream_retention.signals.daily.steps import Steps
from stream_retention.signals.daily.track import FALL, Climb, Track, climbs
from stream_retention.signals.scores import DIP, DROP, TURNOVER
from stream_retention.sketch.views.day_record import RETURNING

_A_HINT = 2.0  # standard errors, on a day with too few visitors to prove a reset
_RESET_WITHIN = 2 * DAY  # A loss that turns out so soon to be a reset was one from the start.
_STEADY = 0.7  # of the week before. What was already fading has no usual level to lose.


class Course(NamedTuple):
    """All that the detector has found in one series."""

    episodes: list[Episode]
    usual: Expectation
    track: Track  # of the returning visitors, as it is judged now
    climb: Climb | None  # where the evidence for a loss stands outside an episode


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

    def _tracks(self, usual: Expectation) -> RowTracks:
        return RowTracks(self._series, self._steps, usual, self._site)

    def _day_of(self, time: int) -> int:
        return int(self._series.edges.searchsorted(time, "right")) - 1

    def _frozen_at(self, day: int) -> Expectation:
        history = self._history.copy()
        history[day:] = np.nan
        return expect(history, self._series.weights).frozen_at(day)

    def _next_alarm(self, tracks: RowTracks, resume: int) -> tuple[Alarm | None, Climb | None]:
        """The first one after `resume`. Also where the evidence for a loss stood at last."""
        steps, climb = self._steps, None
        reset = self._next_reset(tracks.usual, resume)
        may_be_reset = causes.days_of_reset(self._series.counts, tracks.usual, _A_HINT)
        may_be_reset[1:] &= ~may_be_reset[:-1]  # A loss does not wait for more than a day.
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

    def _follow(self, alarm: Alarm, tracks: RowTracks) -> list[Episode]:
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

    def _with_a_reset(self, fall: Episode, tracks: RowTracks) -> list[Episode]:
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

    def _loss_within(self, dip: Episode, tracks: RowTracks) -> Alarm | None:
        """The moment at which newcomers no longer explain it: all of it, or its last days."""
        if self._was_fading(dip.since):
            return None
        step_ends = self._steps.ends[self._steps.ends <= dip.raised + DAY]
        ends = np.union1d(step_ends, self._series.edges[1:])
        for now in ends[(ends > dip.raised) & (ends <= dip.last_off)].tolist():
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
            lately = slice(days.stop - SETTLED_DAYS, days.stop)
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
