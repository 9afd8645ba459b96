"""Reads a sketch whose one window spans all its events, period by period."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stream_retention.compiled.rows import Rows
from stream_retention.core.units import WEEK
from stream_retention.engine.sketch import Sketch
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.timeline import Timeline
from stream_retention.sketch.store.window import LEVEL, RETURN_LEVEL, Window
from stream_retention.sketch.views.cohorts import Cohorts
from stream_retention.sketch.views.comparison import compare
from stream_retention.sketch.views.gaps import Span, count_sessions, find_gaps
from stream_retention.sketch.views.newcomers import PeopleView
from stream_retention.sketch.views.readings import FILLED, SignalInput, WindowReading


def read_by_period(sketch: Sketch, edges: list[int]) -> tuple[list[WindowReading], Cohorts]:
    """Sessions run across the edges. A visit belongs to the period in which it began."""
    counts = sketch.counts
    visits, people = counts.visits.copy(), PeopleView(counts, counts.provisional(), counts.end)
    visits.insert(counts.provisional())
    sessions = Rows.join([rows.select(rows.items == SITE) for rows in visits])
    sessions = sessions.select(np.isin(sessions.visitors, people.rows[:, 0]))
    periods, newcomers = list(_periods(sketch, visits, edges)), people.newcomers
    for number, (start, end) in enumerate(pairwise(edges)):
        returned = None
        if periods[number + 1 :] and periods[number + 1].is_complete:
            came = sessions.visitors[slice(*sessions.times.searchsorted([end, edges[number + 2]]))]
            returned = (newcomers.first >= start) & (newcomers.first < end)
            returned[returned] = np.isin(people.rows[returned, 0], came)
        arrivals = newcomers.tabulated(start, end, counts.end, returned)
        periods[number] = replace(periods[number], arrivals=arrivals)
    return periods, Cohorts.of_sessions(edges, sessions.times, sessions.visitors, newcomers.weight)


def _periods(sketch: Sketch, visits: Timeline, edges: Sequence[int]) -> Iterator[WindowReading]:
    counts, coverage = sketch.counts, sketch.coverage
    # Periods differ in length, so this window's time is the number of the period.
    window, numbered = Window(1), Timeline()
    window.make_room(len(counts.longest.totals))
    window.totals[:, LEVEL] = window.totals[:, RETURN_LEVEL] = counts.longest.totals[:, LEVEL]
    earlier = 0  # the previous period's length, if it was complete
    for number, (start, end) in enumerate(pairwise(edges)):
        window.move(number + 1, numbered)
        numbered.drop_before(window.previous_start)
        for rows in visits.between(start, end):
            rows = rows._replace(times=np.full(rows.size, number))
            window.add(rows)
            numbered.insert(rows)
        names, counted = counts.listed(window)
        length, reached = end - start, min(end, counts.end)
        share = (reached - start) / length
        filled = share * coverage.filled(start, reached)
        observed = share * coverage.ratio(start, reached, counted.visits(SITE))
        comparison, shift = None, min(length, earlier)
        if shift and filled >= FILLED:
            shift = shift // WEEK * WEEK or shift  # Like days are compared with like.
            span = Span(reached, shift, shift)
            gaps = find_gaps(count_sessions(visits, span), coverage.certain_gaps(), span)
            comparison = compare(visits, counts, window, span, gaps)
        missing = float(comparison.gaps.current.mean()) if comparison else filled - observed
        watch = SignalInput(shift or length, end, filled, missing, comparison, is_sliding=False)
        yield WindowReading(length, end, names, counted, observed, filled >= FILLED, watch)
        earlier = length if filled >= FILLED else 0
