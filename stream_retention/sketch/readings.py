"""What the sketch hands to a refit: copies, which later events leave alone."""

from dataclasses import dataclass, field, replace

from stream_retention.clicks import Events, Tally
from stream_retention.sketch.comparison import Comparison
from stream_retention.sketch.coverage import Coverage
from stream_retention.sketch.rows import SITE
from stream_retention.sketch.window import Counted
from stream_retention.units import LONG_AGO

# A span counts as filled or finished with this share between the first and the last event.
FILLED = 0.98


@dataclass(frozen=True)
class Watch:
    """What the signals need of their window, beside its fits."""

    length: int
    end: int
    filled: float
    missing: float  # the share in gaps
    comparison: Comparison | None  # None until two windows are filled
    is_sliding: bool = True  # Else it is judged once, and as a whole.


@dataclass(frozen=True)
class WindowReading:
    length: int
    end: int
    names: list[str]  # The site comes first, with an empty name.
    counted: Counted
    coverage: float
    is_complete: bool
    watch: Watch | None = None

    @classmethod
    def of(
        cls, length: int, end: int, names: list[str], counted: Counted, coverage: Coverage
    ) -> "WindowReading":
        ratio = coverage.ratio(end - length, end, counted.visits(SITE))
        return cls(length, end, names, counted, ratio, coverage.filled(end - length, end) >= FILLED)

    def watched(self, coverage: Coverage, comparison: Comparison | None) -> "WindowReading":
        filled = coverage.filled(self.end - self.length, self.end)
        missing = float(comparison.holes.current.mean()) if comparison else filled - self.coverage
        return replace(self, watch=Watch(self.length, self.end, filled, missing, comparison))


def has_two_windows(coverage: Coverage, end: int, length: int) -> bool:
    return end > LONG_AGO + 1 and coverage.filled(end - 2 * length, end - length) >= FILLED


@dataclass(frozen=True)
class Footprint:
    items: int
    sampled_items: int
    pairs: int
    memory_bytes: int
    evicted_items: int
    released_early: int


@dataclass(frozen=True)
class Reading:
    end: int | None  # None before the first event
    events: Events
    footprint: Footprint
    windows: list[WindowReading]
    past: list[WindowReading] = field(default_factory=list)  # side by side, oldest first

    @classmethod
    def of_one(cls, window: WindowReading) -> "Reading":
        """For counts that no sketch holds."""
        footprint = Footprint(len(window.names) - 1, 0, 0, 0, 0, 0)
        return cls(window.end, Tally().events(), footprint, [window])
