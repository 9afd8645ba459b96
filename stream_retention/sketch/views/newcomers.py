"""Reads arrivals and cohorts from a sketch's table of people."""

from stream_retention.compiled.rows import Rows
from stream_retention.sketch.settings import MOST_COHORTS
from stream_retention.sketch.store.counts import Counts
from stream_retention.sketch.store.people import A_MONDAY, ARRIVAL, FIRST, PERIODS, SECOND
from stream_retention.sketch.views.arrivals import Arrivals, Newcomers
from stream_retention.sketch.views.cohorts import Cohorts


class PeopleView:
    """The newcomers as of `end`, without those who may be robots."""

    def __init__(self, counts: Counts, provisional: Rows, end: int) -> None:
        people, self._end = counts.people, end
        self._period, self._span = people.period, people.span
        # Who was left out of the sample a span before the oldest newcomer would look new.
        level, rows = people.level_from(end - 2 * people.span), people.rows_with(provisional)
        visitors = rows[:, 0].copy()
        is_counted = (rows[:, FIRST] < end) & (visitors & (1 << level) - 1 == 0)
        is_counted &= ~counts.browsers.are_set_aside(visitors)
        self.rows = rows if is_counted.all() else rows[is_counted]
        columns = (self.rows[:, FIRST], self.rows[:, SECOND], self.rows[:, ARRIVAL])
        self.newcomers = Newcomers(*columns, counts.items.names, people.campaigns, 2.0**level)

    def arrivals(self, length: int) -> Arrivals:
        """Of the window that ends now."""
        return self.newcomers.tabulated(self._end - length, self._end, self._end, None)

    def arrivals_before(self) -> Arrivals:
        """Of the period before the one that ends now, with who has returned since."""
        end, returned = self._end - self._period, self.rows[:, PERIODS] & 2 != 0
        return self.newcomers.tabulated(end - self._period, end, self._end, returned)

    def cohorts(self) -> Cohorts:
        latest = (self._end - 1 - A_MONDAY) // self._period * self._period + A_MONDAY
        count = min((self._span - (self._end - latest)) // self._period + 1, MOST_COHORTS)
        edges = [latest + self._period * step for step in range(1 - count, 2)]
        columns = self.rows[:, FIRST], self.rows[:, PERIODS]
        return Cohorts.of_people(edges, *columns, self.newcomers.weight)
