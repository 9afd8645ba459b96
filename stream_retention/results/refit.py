"""From a reading of the sketch to snapshots: fit every item, and scale samples up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from stream_retention.core.units import to_datetime
from stream_retention.events.clicks import EventTotals
from stream_retention.model.fitting import Figures, fit_all
from stream_retention.model.heaviest import decided_by_one
from stream_retention.model.histograms import Histograms
from stream_retention.model.result import limit_of
from stream_retention.results.snapshot import ItemTable, Snapshot
from stream_retention.signals.latches import Latches
from stream_retention.signals.verdicts import Verdicts, judge
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.census import Posing
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.window import PREVIOUS, RETURNED, WindowCounts
from stream_retention.sketch.views.history import unpacked
from stream_retention.sketch.views.readings import Footprint, Reading, WindowReading


@dataclass(frozen=True)
class Report:
    """All windows at one moment. Outputs read nothing else."""

    events: EventTotals
    snapshots: list[Snapshot]
    footprint: Footprint
    max_memory: int
    last_event_time: float | None
    refit_seconds: float
    fit_past: Callable[[], list[Snapshot]]
    posing: Posing
    is_by_period: bool = False
    advice: Sequence[str] = ()

    @cached_property
    def past(self) -> list[Snapshot]:
        """Periods side by side, oldest first. Scrapes need none, so they are fitted on demand."""
        return self.fit_past()

    @property
    def periods(self) -> list[Snapshot]:
        return self.past if self.is_by_period else self.snapshots


def refit(reading: Reading, settings: Settings, latches: Latches | None = None) -> Report:
    began, latches = perf_counter(), latches or Latches()
    snapshots = [_snapshot(reading, window, settings, latches) for window in reading.windows]
    last_event_time = None if reading.end is None else (reading.end - 1) / 1e6
    seconds, reading = perf_counter() - began, replace(reading, windows=[])

    def fit_past() -> list[Snapshot]:
        return [
            _snapshot(reading, unpacked(window), settings, Latches()) for window in reading.past
        ]

    memory = settings.max_memory
    return Report(
        reading.events,
        snapshots,
        reading.footprint,
        memory,
        last_event_time,
        seconds,
        fit_past,
        reading.posing,
    )


def _snapshot(
    reading: Reading, window: WindowReading, settings: Settings, latches: Latches
) -> Snapshot:
    limit = limit_of(settings.censor_above)
    sample = window.counted.histograms
    figures = fit_all(sample, "lsd-otb", settings.min_visits, True, limit)
    plain = fit_all(sample, "lsd", settings.min_visits, False, limit)
    figures["decided_by_one"] = decided_by_one(sample, figures, limit)
    figures |= {"lsd_q": plain["q"].copy(), "lsd_p_value": plain["p_value"]}
    verdicts = Verdicts()
    if window.watch:
        verdicts = judge(window.names, sample, figures, window.watch, latches, limit)
    histograms = _scale_up(window.counted, figures)
    figures |= _observed_return(window.counted, figures)

    names = window.names
    by_name = np.array(sorted(range(SITE + 1, len(names)), key=names.__getitem__), np.int64)
    # New items may stand over the limit until the next review. They are not listed.
    rows = by_name[np.argsort(-figures["visitors"][by_name], kind="stable")]
    rows = rows[: settings.max_items]
    site = ItemTable([""], np.array([SITE]), figures, histograms, verdicts)
    return Snapshot(
        window=settings.windows.get(window.length),
        start=None if reading.end is None else to_datetime(window.end - window.length),
        end=None if reading.end is None else to_datetime(window.end),
        coverage=window.coverage,
        complete=window.is_complete,
        events=reading.events,
        silenced=verdicts.silenced,
        site=site[""],
        items=ItemTable([names[row] for row in rows.tolist()], rows, figures, histograms, verdicts),
    )


def _scale_up(counted: WindowCounts, figures: Figures) -> Histograms:
    """Horvitz-Thompson totals and their errors, in `figures`. Returns the scaled histograms."""
    sample = counted.histograms
    weight, _, variance = counted.weights
    owners = sample.owners()
    squares = np.bincount(owners, sample.r**2 * sample.f, sample.size)
    figures["sampling_rate"] = 1 / weight
    figures["visitors_stderr"] = np.sqrt(variance * figures["visitors"])
    # Unequal weights make the number of visitors less certain, but not their mean visits.
    unequal = np.maximum(variance - weight * (weight - 1), 0) / np.maximum(figures["visitors"], 1)
    figures["visits_stderr"] = np.sqrt(
        weight * (weight - 1) * squares + unequal * figures["visits"] ** 2
    )
    for total in ("visitors", "visits", "repeat_visitors"):
        figures[total] = np.rint(figures[total] * weight)
    return sample._replace(f=np.rint(sample.f * weight[owners]))


def _observed_return(counted: WindowCounts, figures: Figures) -> Figures:
    """Unknown for every item while the previous window is empty."""
    weight = counted.weights.previous.copy()
    if not counted.totals[:, PREVIOUS].any():
        weight[:] = np.nan
    previous, returned = counted.totals[:, PREVIOUS] * weight, counted.totals[:, RETURNED] * weight
    observed = returned / np.where(previous > 0, previous, np.nan)
    previous, returned = np.rint(previous), np.rint(returned)
    return {
        "observed_return": observed,
        "returned_visitors": returned,
        "new_visitors": np.maximum(figures["visitors"] - returned, 0),
        "lost_visitors": previous - returned,
    }
