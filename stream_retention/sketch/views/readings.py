"""What the sketch hands to a refit: copies, which later events leave alone."""

from dataclasses import dataclass, field, replace

import numpy as np

from stream_retention.core.units import LONG_AGO
from stream_retention.events.clicks import EventTotals, Tally
from stream_retention.model.histograms import Histograms
from stream_retention.sketch.store.census import Posing
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.window import RETURNED, WindowCounts
from stream_retention.sketch.views.arrivals import Arrivals
from stream_retention.sketch.views.cohorts import Cohorts
from stream_retention.sketch.views.comparison import Comparison
from stream_retention.sketch.views.coverage import Coverage

# A span counts as filled or finished with this share between the first and the last event.
FILLED = 0.98


@dataclass(frozen=True)
class SignalInput:
    """What the signals need of their window, beside its fits."""

    length: int
    end: int
    filled: float
    missing: float  # the share in gaps
    comparison: Comparison | None  # None until two windows are filled
    is_sliding: bool = True  # Else it is judged once, and as a whole.


@dataclass(frozen=True, eq=False)
class WindowReading:
    """One window's counts as they were at its end."""

    length: int
    end: int
    names: list[str]  # The site comes first, with an empty name.
    counted: WindowCounts
    coverage: float
    is_complete: bool
    watch: SignalInput | None = None
    has_previous: bool = False  # Whether the window before it was filled too.
    is_cut: bool = False  # Whether only its largest items are kept.
    arrivals: Arrivals | None = None

    @classmethod
    def of(
        cls, length: int, end: int, names: list[str], counted: WindowCounts, coverage: Coverage
    ) -> "WindowReading":
        ratio = coverage.ratio(end - length, end, counted.visits(SITE))
        is_complete = coverage.filled(end - length, end) >= FILLED
        has_previous = has_two_windows(coverage, end, length)
        return cls(length, end, names, counted, ratio, is_complete, None, has_previous)

    @classmethod
    def empty(cls) -> "WindowReading":
        counted = WindowCounts(Histograms.of([{}]), np.zeros((1, RETURNED + 1), np.int32))
        return cls(0, LONG_AGO, [""], counted, 0.0, False, SignalInput(0, LONG_AGO, 0.0, 0.0, None))

    def watched(self, coverage: Coverage, comparison: Comparison | None) -> "WindowReading":
        filled = coverage.filled(self.end - self.length, self.end)
        missing = float(comparison.gaps.current.mean()) if comparison else filled - self.coverage
        return replace(self, watch=SignalInput(self.length, self.end, filled, missing, comparison))


def has_two_windows(coverage: Coverage, end: int, length: int) -> bool:
    return end > LONG_AGO + 1 and coverage.filled(end - 2 * length, end - length) >= FILLED


@dataclass(frozen=True)
class Footprint:
    """What the sketch holds, and what its limits have cost."""

    items: int
    sampled_items: int
    pairs: int
    memory_bytes: int
    evicted_items: int
    released_early: int


@dataclass(frozen=True)
class Reading:
    """All windows of a sketch at one moment."""

    end: int | None  # None before the first event
    events: EventTotals
    footprint: Footprint
    windows: list[WindowReading]
    past: list[WindowReading] = field(default_factory=list)  # side by side, oldest first
    posing: Posing = field(default_factory=Posing)
    cohorts: Cohorts | None = None
    began: int = LONG_AGO  # the first event's time
    delay: int = 0  # For so long back, late clicks are still to be expected.

    @classmethod
    def of_one(cls, window: WindowReading | None) -> "Reading":
        """For counts that no sketch holds. None stands for no clicks at all."""
        end = window.end if window else None
        window = window or WindowReading.empty()
        footprint = Footprint(len(window.names) - 1, 0, 0, 0, 0, 0)
        return cls(end, Tally().events(), footprint, [window], began=window.end - window.length)
