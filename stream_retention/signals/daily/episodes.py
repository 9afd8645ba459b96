"""An episode: a stretch of time in which a row was not as usual, from its alarm to its end."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.core.units import DAY, WEEK
from stream_retention.signals.daily.track import Stretch, Track, climbs

RECOVERED, NEW_NORMAL = "recovered", "new_normal"
NEW_NORMAL_AFTER = 21 * DAY
SETTLED_DAYS = 14  # the last ones of a new normal, which set its level
_BACK = 2.0  # standard errors above an episode's own level, for it to be over


class Bar(NamedTuple):
    """What it takes to raise an alarm."""

    height: float  # of the sum of scores
    errors: float  # and of the whole stretch, as the hours of one day swing together
    least_a_day: float  # returning visitors that must be expected

    def is_large_enough(self, stretch: Stretch, length: int) -> bool:
        return stretch.expected >= self.least_a_day * length / DAY


class Alarm(NamedTuple):
    """The moment at which an episode is noticed."""

    kind: str
    since: int
    raised: int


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
            end -= SETTLED_DAYS * DAY
        return (edges[1:] > self.since) & (edges[:-1] < end)

    def overlaps(self, start: int, end: int) -> bool:
        return self.since < end and (self.ended is None or self.ended > start)

    def cut_off_at(self, time: int) -> "Episode":
        """If it lasts when its row begins anew, the new counts are what is normal."""
        if self.cleared is not None:
            return self
        return replace(self, cleared=time, outcome=NEW_NORMAL, is_easing=False)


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
