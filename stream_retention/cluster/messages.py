"""What a group's processes tell each other. Fields go by name, so new ones need defaults."""

from dataclasses import dataclass
from typing import Any

from stream_retention.compiled.arrays import Ints
from stream_retention.identity import Identity
from stream_retention.sketch.comparison import Comparison
from stream_retention.sketch.holes import Holes, Span
from stream_retention.sketch.readings import Footprint
from stream_retention.sketch.window import Counted


@dataclass(frozen=True)
class Progress:
    """Where one partition stands. It is also its owner's sign of life."""

    tenure: int  # random, and new each time that the partition is restored
    offset: int
    newest: int
    by_reason: list[int]
    late: int
    is_caught_up: bool
    is_up: bool
    stalled_seconds: float
    lag: int | None
    losses: tuple[int, int]  # gaps and records, in this tenure
    saved_at: float | None
    is_save_failing: bool
    save_failures: int


@dataclass(frozen=True)
class Upstream:
    """Where the repartition step stands."""

    tenure: int
    is_up: bool
    is_caught_up: bool
    stalled_seconds: float
    lag: dict[int, int]
    losses: tuple[int, int]


@dataclass(frozen=True)
class Sessions:
    """One partition's share of what tells the holes in a span."""

    cut: int
    counts: Ints
    coverage: dict[str, Any]


@dataclass(frozen=True)
class Cut:
    """Asks partitions for their windows that end at `end`."""

    number: int  # Later cuts have higher ones.
    end: int
    tenures: dict[int, int]  # of those asked, by partition
    offsets: int  # their sum, which tells whether anything is new
    by_reason: list[int]
    late: int
    span: Span | None
    is_settled: bool  # Else it asks for the span's sessions alone, and comes again with the holes.
    holes: Holes | None  # None until two windows are filled


@dataclass(frozen=True)
class Summary:
    """One partition's answer to a cut. Its comparison and past windows are frames behind it."""

    cut: int
    end: int
    by_reason: list[int]
    late: int
    windows: dict[int, tuple[list[str], Counted]]
    coverage: dict[str, Any]
    footprint: Footprint
    identity: tuple[Identity, float]
    witnesses: Ints


Compared = Comparison | None
