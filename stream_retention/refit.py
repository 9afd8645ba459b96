"""From a reading of the sketch to snapshots: fit every item, and scale samples up."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from stream_retention.clicks import Events
from stream_retention.model.fitting import Figures, fit_all
from stream_retention.model.histograms import Histograms
from stream_retention.signals.latches import Latches
from stream_retention.signals.verdicts import Verdicts, judge
from stream_retention.sketch.rows import SITE
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.sketch import Footprint, Reading, WindowReading
from stream_retention.sketch.window import LEVEL, PREVIOUS, RETURN_LEVEL, RETURNED, Counted
from stream_retention.snapshot import ItemTable, Snapshot
from stream_retention.units import to_datetime


@dataclass(frozen=True)
class Report:
    """All windows at one moment. Outputs read nothing else."""

    events: Events
    snapshots: list[Snapshot]
    footprint: Footprint
    max_memory: int
    last_event_time: float | None
    refit_seconds: float


def refit(reading: Reading, settings: Settings, latches: Latches | None = None) -> Report:
    began = perf_counter()
    latches = latches or Latches()
    snapshots = [_snapshot(reading, window, settings, latches) for window in reading.windows]
    last_event_time = None if reading.end is None else (reading.end - 1) / 1e6
    seconds = perf_counter() - began
    return Report(
        reading.events, snapshots, reading.footprint, settings.max_memory, last_event_time, seconds
    )


def _snapshot(
    reading: Reading, window: WindowReading, settings: Settings, latches: Latches
) -> Snapshot:
    sample = window.counted.histograms
    figures = fit_all(sample, "lsd-otb", settings.min_visits)
    plain = fit_all(sample, "lsd", settings.min_visits, intervals=False)
    figures |= {"lsd_q": plain["q"].copy(), "lsd_p_value": plain["p_value"]}
    verdicts = Verdicts()
    if window.watch:
        verdicts = judge(window.names, sample, figures, window.watch, latches)
    histograms = _scale_up(window.counted, figures)
    figures |= _observed_return(window.counted, figures)

    names = window.names
    by_name = np.array(sorted(range(SITE + 1, len(names)), key=names.__getitem__), np.int64)
    # New items may stand over the limit until the next review. They are not listed.
    rows = by_name[np.argsort(-figures["visitors"][by_name], kind="stable")]
    rows = rows[: settings.max_items]
    site = ItemTable([""], np.array([SITE]), figures, histograms, verdicts)
    return Snapshot(
        window=settings.windows[window.length],
        start=None if reading.end is None else to_datetime(reading.end - window.length),
        end=None if reading.end is None else to_datetime(reading.end),
        coverage=window.coverage,
        events=reading.events,
        silenced=verdicts.silenced,
        site=site[""],
        items=ItemTable([names[row] for row in rows.tolist()], rows, figures, histograms, verdicts),
    )


def _scale_up(counted: Counted, figures: Figures) -> Histograms:
    """Horvitz-Thompson totals and their errors, in `figures`. Returns the scaled histograms."""
    sample = counted.histograms
    weight = 2.0 ** counted.totals[:, LEVEL]
    owners = sample.owners()
    squares = np.bincount(owners, sample.r**2 * sample.f, sample.size)
    figures["sampling_rate"] = 1 / weight
    figures["visitors_stderr"] = np.sqrt(weight * (weight - 1) * figures["visitors"])
    figures["visits_stderr"] = np.sqrt(weight * (weight - 1) * squares)
    for total in ("visitors", "visits", "repeat_visitors"):
        figures[total] *= weight
    return sample._replace(f=sample.f * weight[owners])


def _observed_return(counted: Counted, figures: Figures) -> Figures:
    """Unknown for every item while the previous window is empty."""
    weight = 2.0 ** counted.totals[:, RETURN_LEVEL]
    if not counted.totals[:, PREVIOUS].any():
        weight[:] = np.nan
    previous, returned = counted.totals[:, PREVIOUS] * weight, counted.totals[:, RETURNED] * weight
    return {
        "observed_return": returned / np.where(previous > 0, previous, np.nan),
        "returned_visitors": returned,
        "new_visitors": np.maximum(figures["visitors"] - returned, 0),
        "lost_visitors": previous - returned,
    }
