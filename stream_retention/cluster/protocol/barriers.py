"""When a barrier is due, and what it says."""

from collections.abc import Collection
from secrets import randbelow

import numpy as np
from msgspec.structs import replace

from stream_retention.cluster.protocol.clock import ClockTopic
from stream_retention.cluster.protocol.messages import Barrier, SessionCounts
from stream_retention.core.units import now
from stream_retention.engine.aligned import REACH
from stream_retention.events.clicks import Tally
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.census import fair_tests
from stream_retention.sketch.views.comparison import span_before
from stream_retention.sketch.views.coverage import Coverage
from stream_retention.sketch.views.gaps import find_gaps
from stream_retention.sketch.views.readings import has_two_windows


def next_barrier(clock: ClockTopic, settings: Settings, interval: float) -> Barrier | None:
    if not (ready := clock.ready()):
        return None
    assignment_ids = {number: each.assignment_id for number, each in ready.items()}
    furthest = clock.furthest.values()
    end = max(each.newest for each in furthest) + 1
    lateness = max(settings.lateness, *(each.delay for each in furthest))
    span = span_before(end, settings.watched, lateness)
    offsets = sum(each.offset for each in ready.values())
    by_reason = np.sum([Tally.of(each.by_reason).by_reason for each in furthest], axis=0).tolist()
    late = sum(each.late for each in furthest)
    # Not its offset, which starts anew with a topic. The random part tells two writers apart.
    number = (
        max(clock.barriers[-1].barrier.number if clock.barriers else 0, now())
        + 1
        + randbelow(1 << 16)
    )
    barrier = Barrier(
        number, end, assignment_ids, offsets, by_reason, late, span, span is None, None
    )
    if not clock.barriers or clock.barriers[-1].barrier.assignment_ids != assignment_ids:
        return replace(barrier, tests=_fair_tests(clock))
    last = clock.barriers[-1].barrier
    if not last.is_settled and end - last.end < REACH:
        parts = [each for each in clock.sessions.values() if each.barrier == last.number]
        is_due = len(parts) == len(assignment_ids) or clock.silence("cut") > clock.patience / 4
        return settled(replace(last, number=number), parts, settings) if is_due else None
    if last.offsets == offsets or clock.silence("cut") < interval:
        return None
    barrier = replace(barrier, tests=_fair_tests(clock))
    is_known = last.is_settled and last.span == span
    return replace(barrier, is_settled=True, gaps=last.gaps) if is_known else barrier


def _fair_tests(clock: ClockTopic) -> int:
    parts = [each.census for each in clock.furthest.values() if each.census is not None]
    in_use = clock.barriers[-1].barrier.tests if clock.barriers else 0
    return fair_tests(np.vstack(parts), in_use) if parts else 0


def settled(barrier: Barrier, parts: Collection[SessionCounts], settings: Settings) -> Barrier:
    """One partition's quiet hour is no outage, so gaps are found in all sessions together."""
    gaps = None
    if parts and barrier.span:
        coverage = Coverage(min(settings.windows), settings.max_silence)
        coverage.join([each.coverage for each in parts], barrier.end)
        if has_two_windows(coverage, barrier.end, settings.watched):
            sessions = np.sum([each.counts for each in parts], axis=0)
            gaps = find_gaps(sessions, coverage.certain_gaps(), barrier.span)
    return replace(barrier, is_settled=True, gaps=gaps)
