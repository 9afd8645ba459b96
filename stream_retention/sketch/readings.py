"""What the sketch hands to a refit: copies, which later events leave alone."""

from dataclasses import dataclass, field

from stream_retention.clicks import Events
from stream_retention.sketch.comparison import Comparison
from stream_retention.sketch.window import Counted

FILLED = (
    0.98  # A span counts as filled or finished with this share between the first and last event.
)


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
