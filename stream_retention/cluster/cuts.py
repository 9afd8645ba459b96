"""When a cut is due, and what it says."""

from collections.abc import Collection
from dataclasses import replace
from secrets import randbelow

import numpy as np

from stream_retention.cluster.clock import Clock
from stream_retention.cluster.messages import Cut, Sessions
from stream_retention.sketch.aligned import REACH
from stream_retention.sketch.comparison import span_before
from stream_retention.sketch.coverage import Coverage
from stream_retention.sketch.holes import find_holes
from stream_retention.sketch.readings import has_two_windows
from stream_retention.sketch.settings import Settings
from stream_retention.units import now


def next_cut(clock: Clock, settings: Settings, interval: float) -> Cut | None:
    if not (ready := clock.ready()):
        return None
    tenures = {number: each.tenure for number, each in ready.items()}
    furthest = clock.furthest.values()
    end = max(each.newest for each in furthest) + 1
    span = span_before(end, settings.watched, settings.lateness)
    offsets = sum(each.offset for each in ready.values())
    by_reason = np.sum([each.by_reason for each in furthest], axis=0).tolist()
    late = sum(each.late for each in furthest)
    # Not its offset, which starts anew with a topic. The random part tells two writers apart.
    number = max(clock.cuts[-1].cut.number if clock.cuts else 0, now()) + 1 + randbelow(1 << 16)
    cut = Cut(number, end, tenures, offsets, by_reason, late, span, span is None, None)
    if not clock.cuts or clock.cuts[-1].cut.tenures != tenures:
        return cut
    last = clock.cuts[-1].cut
    if not last.is_settled and end - last.end < REACH:
        parts = [each for each in clock.sessions.values() if each.cut == last.number]
        is_due = len(parts) == len(tenures) or clock.silence("cut") > clock.patience / 4
        return settled(replace(last, number=number), parts, settings) if is_due else None
    if last.offsets == offsets or clock.silence("cut") < interval:
        return None
    is_known = last.is_settled and last.span == span
    return replace(cut, is_settled=True, holes=last.holes) if is_known else cut


def settled(cut: Cut, parts: Collection[Sessions], settings: Settings) -> Cut:
    """One partition's quiet hour is no outage, so holes are found in all sessions together."""
    holes = None
    if parts and cut.span:
        coverage = Coverage(min(settings.windows), settings.max_silence)
        coverage.join([each.coverage for each in parts], cut.end)
        if has_two_windows(coverage, cut.end, settings.watched):
            sessions = np.sum([each.counts for each in parts], axis=0)
            holes = find_holes(sessions, coverage.certain_gaps(), cut.span)
    return replace(cut, is_settled=True, holes=holes)
