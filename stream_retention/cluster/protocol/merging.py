"""From the partitions' summaries of one barrier to the reading that one sketch would give."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from stream_retention.cluster.protocol.messages import Compared, Summary
from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import EventTotals
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.census import Posing
from stream_retention.sketch.store.sections import is_section
from stream_retention.sketch.store.window import PAIRS, Weights, WindowCounts
from stream_retention.sketch.views import history
from stream_retention.sketch.views.arrivals import pool_arrivals
from stream_retention.sketch.views.cohorts import pool_cohorts
from stream_retention.sketch.views.comparison import LEAST_PAIRS
from stream_retention.sketch.views.coverage import Coverage
from stream_retention.sketch.views.pooling import Listed, pool_comparisons, pool_counts
from stream_retention.sketch.views.readings import FILLED, Footprint, Reading, WindowReading
from stream_retention.state import container

_MOST_MISSING = 0.05  # of the partitions. Past it, the signals keep silent.


class Merge:
    """Comparisons and past windows change seldom, so they are pooled only when they have."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._compared: tuple[list[bytes], Compared] = ([], None)
        self._past: tuple[list[bytes], list[WindowReading]] = ([], [])

    def reading(
        self,
        summaries: Sequence[Summary],
        frames: Sequence[list[bytes]],
        events: EventTotals,
        share: float,
    ) -> Reading:
        """`share` is that of the partitions which are there and up to date."""
        settings, end = self._settings, summaries[0].end
        coverage = Coverage(min(settings.windows), settings.max_silence)
        coverage.join([each.coverage for each in summaries], end)
        windows = []
        for length in settings.windows:
            listed = pool_counts([each.windows[length] for each in summaries])
            window = WindowReading.of(length, end, *listed, coverage)
            window = replace(
                window, arrivals=pool_arrivals([x.arrivals.get(length) for x in summaries])
            )
            if length == settings.watched:
                window = window.watched(coverage, self._comparison([f[1] for f in frames], listed))
            windows.append(_in_part(window, share))
        longest = max(windows, key=lambda window: window.length)
        past = self._past_windows([each[2] for each in frames], coverage)
        return Reading(
            end if end > LONG_AGO + 1 else None,
            events,
            _footprint([each.footprint for each in summaries], longest),
            windows,
            [_in_part(window, share) for window in past if window.end <= end],
            Posing.pooled(each.posing for each in summaries),
            pool_cohorts([each.cohorts for each in summaries]),
            coverage.began,
            max(each.delay for each in summaries),
        )

    def _comparison(self, frames: list[bytes], listed: Listed) -> Compared:
        if frames != self._compared[0]:
            parts = [container.decode(frame, Compared) for frame in frames]
            names, counted = listed
            large = {names[row] for row in np.flatnonzero(counted.totals[:, PAIRS] >= LEAST_PAIRS)}
            is_whole = all(part and len(part.counts) for part in parts)  # Format 2 has no counts.
            self._compared = frames, pool_comparisons(parts, large) if is_whole else None
        return self._compared[1]

    def _past_windows(self, frames: list[bytes], coverage: Coverage) -> list[WindowReading]:
        if frames != self._past[0]:
            by_end: dict[int, list[WindowReading]] = {}
            for frame in frames:
                for window in container.decode(frame, list[WindowReading]):
                    if window.length == self._settings.watched:
                        by_end.setdefault(window.end, []).append(window)
            ends = sorted(by_end)[-history.WINDOWS :]
            self._past = frames, [_pool_past(by_end[end]) for end in ends]
        return [w for w in self._past[1] if coverage.filled(w.end - w.length, w.end) >= FILLED]


def _in_part(window: WindowReading, share: float) -> WindowReading:
    """Partitions are random shares of the visitors: without some, fits are only less certain."""
    if share == 1:
        return window
    watch = window.watch
    if watch and share < 1 - _MOST_MISSING:
        comparison = watch.comparison
        if comparison:
            everywhere = np.ones_like(comparison.gaps.current)
            comparison = structs.replace(
                comparison, gaps=comparison.gaps._replace(current=everywhere)
            )
        watch = replace(watch, missing=1.0, comparison=comparison)
    return replace(window, coverage=window.coverage * share, watch=watch)


def _pool_past(parts: Sequence[WindowReading]) -> WindowReading:
    """A partition keeps only its largest items. One that it left out cannot be added up."""
    names, counted = pool_counts([(part.names, part.counted) for part in parts])
    # Format 2 does not say so, and has no arrivals.
    cut = [p.names for p in parts if p.is_cut or (not p.arrivals and len(p.names) > history.ITEMS)]
    whole = set(names).intersection(*cut)
    rows = np.flatnonzero([name in whole for name in names])
    weights = Weights(*(column[rows] for column in counted.weights))
    return replace(
        parts[0],
        names=[names[row] for row in rows.tolist()],
        counted=WindowCounts(counted.histograms.select(rows), counted.totals[rows], weights),
        coverage=max(part.coverage for part in parts),
        is_cut=bool(cut),
        arrivals=pool_arrivals([part.arrivals for part in parts]),
    )


def _footprint(parts: Sequence[Footprint], longest: WindowReading) -> Footprint:
    """The memory is the fullest partition's, as the limit holds for each."""
    is_item = np.array([name != "" and not is_section(name) for name in longest.names])
    return Footprint(
        items=max(int(is_item.sum()), *(part.items for part in parts)),
        sampled_items=int(np.count_nonzero(longest.counted.weights.current[is_item] > 1)),
        pairs=sum(part.pairs for part in parts),
        memory_bytes=max(part.memory_bytes for part in parts),
        evicted_items=sum(part.evicted_items for part in parts),
        released_early=sum(part.released_early for part in parts),
    )
