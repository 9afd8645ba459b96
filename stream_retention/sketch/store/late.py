"""Counts late clicks as if they had come in order, and repeated ones as if they had come once.

Around the late clicks, their visitors' sessions are put together again: from their visits, the
lengths of their ended sessions and their open one. A late click may lengthen a session, join two,
or be an item's earlier first click.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.rows import Rows
from stream_retention.core.units import HOUR
from stream_retention.events.visitor_hash import are_sampled
from stream_retention.sketch.store.keys import NO_ITEM, SITE
from stream_retention.sketch.store.sessions import Sessions, Spans
from stream_retention.sketch.store.timeline import Found

_REACH, _REACH_IN_TIMEOUTS = 6 * HOUR, 18


def reach_of(timeout: int) -> int:
    """How far a session is followed to each side of a late click."""
    return max(_REACH, _REACH_IN_TIMEOUTS * timeout)


def candidates_of(clicks: Rows, levels: Ints, sections: Codes) -> Rows:
    """The visits that these clicks would make if each were alone."""
    items = (clicks.items, sections[np.maximum(clicks.items, SITE)], np.zeros_like(clicks.items))
    rows = Rows.join([clicks._replace(items=each) for each in items])
    is_wanted = (rows.items != NO_ITEM) & are_sampled(rows.visitors, levels[rows.items])
    is_wanted[clicks.size : 2 * clicks.size] &= items[1] != SITE
    return rows.select(is_wanted)


class Repair(NamedTuple):
    """What late clicks change."""

    is_gone: Bools  # of the visits that were there
    added: Rows
    sessions: Spans  # all that were seen, by visitor and time
    is_touched: Bools  # those of them with a late click
    visits: Rows  # of the touched sessions, session by session
    owners: Ints  # each of those visits' place in `sessions`
    of_known: Ints  # and that of each stretch that was known

    @classmethod
    def of(
        cls, clicks: Rows, candidates: Rows, visits: Rows, known: Spans, timeout: int
    ) -> "Repair":
        rows = Rows.join([visits, candidates])
        points = Rows.join([rows, clicks])
        sessions, places = _merged(
            Spans.join([Spans(points.visitors, points.times, points.times), known]), timeout
        )
        is_touched = np.zeros(len(sessions.starts), np.bool_)
        is_touched[places[rows.size : points.size]] = True
        # A stable sort, so of equal rows the one that was there stays.
        order = np.lexsort((rows.times, rows.items, places[: rows.size]))
        order = order[is_touched[places[order]]]
        is_first = np.ones(len(order), np.bool_)
        is_first[1:] = (np.diff(places[order]) != 0) | (np.diff(rows.items[order]) != 0)
        kept, is_gone = order[is_first], np.zeros(rows.size, np.bool_)
        is_gone[order[~is_first]] = True
        added = rows.select(kept[kept >= visits.size]).in_time_order()
        return cls(
            is_gone[: visits.size],
            added,
            sessions,
            is_touched,
            rows.select(kept),
            places[kept],
            places[points.size :],
        )

    def renew(self, sessions: Sessions, ended: Found, latest: Spans, watermark: int) -> None:
        """The touched sessions replace what was known of them: `ended`, and then `latest`."""
        of_ended, of_latest = np.split(self.of_known, [len(self.of_known) - len(latest.starts)])
        ended.remove(self.is_touched[of_ended])
        is_latest = self.sessions.ends >= watermark - sessions.timeout
        is_latest[of_latest] = True
        visitors = self.sessions.visitors
        is_latest &= self.is_touched & np.append(visitors[1:] != visitors[:-1], True)
        is_displaced = np.isin(latest.visitors, visitors[is_latest]) & ~self.is_touched[of_latest]
        over = self.sessions.select(self.is_touched & ~is_latest), latest.select(is_displaced)
        sessions.note_ended(Spans.join(over))
        sessions.reopen(self.sessions.select(is_latest), self.visits.select(is_latest[self.owners]))


def _merged(spans: Spans, timeout: int) -> tuple[Spans, Ints]:
    """The sessions that these stretches form, and each stretch's place among them."""
    order = np.lexsort((spans.starts, spans.visitors))
    visitors, starts, ends = (column[order] for column in spans)
    is_other = np.append(True, visitors[1:] != visitors[:-1])
    # Ranks keep a running maximum within each visitor, where times could overflow.
    times, ranks = np.unique(ends, return_inverse=True)
    reached = times[np.maximum.accumulate(is_other.cumsum() * len(times) + ranks) % len(times)]
    begins = is_other | np.append(True, starts[1:] - reached[:-1] > timeout)
    places = np.empty(len(order), np.int64)
    places[order] = begins.cumsum() - 1
    return Spans(visitors[begins], starts[begins], reached[np.append(begins[1:], True)]), places
