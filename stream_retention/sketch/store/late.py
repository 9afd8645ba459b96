"""Counts late clicks as if they had come in order, and repeated ones as if they had come once.

Around the late clicks, their visitors' sessions are put together again: from their visits, the
lengths of their ended sessions and their open one. A late click may lengthen a session, join two,
or be an item's earlier first click.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.rows import Rows
from stream_retention.compiled.table import set_of
from stream_retention.core.units import HOUR
from stream_retention.sketch.store.sessions import Sessions, Spans
from stream_retention.sketch.store.timeline import FoundRows
from stream_retention.sketch.store.visits import Visits

# How far a session is followed to each side of a late click.
_REACH, _REACH_IN_TIMEOUTS = 6 * HOUR, 18


class LateChanges(NamedTuple):
    """What late clicks do to the visits."""

    gone: Rows  # They are removed already.
    added: Rows  # They are for the caller to add.


class _Rejoined(NamedTuple):
    """The sessions around late clicks, put together again."""

    sessions: Spans  # by visitor and time
    has_late_click: Bools  # by session
    of_visits: Ints  # each visit's session
    of_ended: Ints  # that of each ended session that was known
    of_latest: Ints  # and that of each latest one


def count_late(clicks: Rows, sessions: Sessions, visits: Visits, watermark: int) -> LateChanges:
    """Brings the sessions up to date with late clicks, and removes the visits that they undo."""
    reach = max(_REACH, _REACH_IN_TIMEOUTS * sessions.timeout)
    start = int(clicks.times.min()) - reach
    end = int(clicks.times.max()) + reach
    visitors = np.unique(clicks.visitors)
    wanted = set_of(visitors)
    set_aside = visits.set_aside.of_visitors(start, end, wanted)
    counted = visits.counted.of_visitors(start, end, wanted)
    ended = sessions.ended.of_visitors(start, end, wanted)
    latest = sessions.latest(visitors)

    stored = Rows.join([set_aside.joined(), counted.joined()])
    candidates = Rows.join([stored, sessions.visits_if_alone(clicks)])
    rejoined = _rejoin(candidates, clicks, Spans.of_rows(ended.joined()), latest, sessions.timeout)
    firsts, repeats = _firsts_and_repeats(candidates, rejoined)

    is_gone = np.zeros(stored.size, np.bool_)
    is_gone[repeats[repeats < stored.size]] = True
    of_set_aside, of_counted = np.split(is_gone, [set_aside.joined().size])
    visits.count_in_windows(counted.joined().select(of_counted), -1)
    set_aside.remove(of_set_aside)
    counted.remove(of_counted)

    is_latest = _replace_sessions(sessions, rejoined, ended, latest, watermark)
    in_latest = firsts[is_latest[rejoined.of_visits[firsts]]]
    sessions.reopen(rejoined.sessions.select(is_latest), candidates.select(in_latest))
    added = candidates.select(firsts[firsts >= stored.size])
    return LateChanges(gone=stored.select(is_gone), added=added.in_time_order())


def _rejoin(visits: Rows, clicks: Rows, ended: Spans, latest: Spans, timeout: int) -> _Rejoined:
    """Forms sessions from all that is known of when these visitors were active."""
    parts = [
        Spans(visits.visitors, visits.times, visits.times),
        Spans(clicks.visitors, clicks.times, clicks.times),
        ended,
        latest,
    ]
    sessions, places = _merged(Spans.join(parts), timeout)
    part_ends = np.cumsum([len(part.starts) for part in parts])
    of_visits, of_clicks, of_ended, of_latest = np.split(places, part_ends[:-1])
    has_late_click = np.zeros(len(sessions.starts), np.bool_)
    has_late_click[of_clicks] = True
    return _Rejoined(sessions, has_late_click, of_visits, of_ended, of_latest)


def _firsts_and_repeats(visits: Rows, rejoined: _Rejoined) -> tuple[Ints, Ints]:
    """In the sessions with a late click: the rows that are an item's first, and the others."""
    owners = rejoined.of_visits
    # The sort is stable, so of equal rows the one that was stored stays.
    order = np.lexsort((visits.times, visits.items, owners))
    order = order[rejoined.has_late_click[owners[order]]]
    is_first = np.ones(len(order), np.bool_)
    is_first[1:] = (np.diff(owners[order]) != 0) | (np.diff(visits.items[order]) != 0)
    return order[is_first], order[~is_first]


def _replace_sessions(
    sessions: Sessions, rejoined: _Rejoined, ended: FoundRows, latest: Spans, watermark: int
) -> Bools:
    """Stores the changed sessions that are over. Returns which are now their visitors' latest."""
    spans, is_changed = rejoined.sessions, rejoined.has_late_click
    ended.remove(is_changed[rejoined.of_ended])

    may_go_on = spans.ends >= watermark - sessions.timeout
    may_go_on[rejoined.of_latest] = True
    is_visitors_last = np.append(spans.visitors[1:] != spans.visitors[:-1], True)
    is_latest: Bools = is_changed & may_go_on & is_visitors_last

    has_a_newer = np.isin(latest.visitors, spans.visitors[is_latest])
    displaced = latest.select(has_a_newer & ~is_changed[rejoined.of_latest])
    sessions.note_ended(Spans.join([spans.select(is_changed & ~is_latest), displaced]))
    return is_latest


def _merged(spans: Spans, timeout: int) -> tuple[Spans, Ints]:
    """The sessions that these stretches form, and each stretch's place among them."""
    order = np.lexsort((spans.starts, spans.visitors))
    visitors, starts, ends = (column[order] for column in spans)
    is_new_visitor = np.append(True, visitors[1:] != visitors[:-1])
    reached = _running_maximum_of_each(ends, is_new_visitor.cumsum())
    is_after_pause = np.append(True, starts[1:] - reached[:-1] > timeout)
    begins = is_new_visitor | is_after_pause
    is_last = np.append(begins[1:], True)
    places = np.empty(len(order), np.int64)
    places[order] = begins.cumsum() - 1
    return Spans(visitors[begins], starts[begins], reached[is_last]), places


def _running_maximum_of_each(times: Ints, groups: Ints) -> Ints:
    """Begins anew with each group. `groups` never fall."""
    # Each group is lifted above the one before. That is done on ranks, as times could overflow.
    distinct, ranks = np.unique(times, return_inverse=True)
    lifted = groups * len(distinct) + ranks
    maxima: Ints = distinct[np.maximum.accumulate(lifted) % len(distinct)]
    return maxima
