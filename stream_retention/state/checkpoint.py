"""What a checkpoint holds: a sketch, and the source's positions at that same moment."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.core.units import now
from stream_retention.engine.sketch import Sketch
from stream_retention.events.clicks import Clicks
from stream_retention.events.visitor_hash import partitions_of
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.timeline import Segment
from stream_retention.sketch.views.history import emptied
from stream_retention.state import container
from stream_retention.state.meaning import LEGACY, as_saved, meaning_of, require_same_meaning
from stream_retention.state.rule_changes import adapt

_SEGMENTS = ("held_segments", "set_aside_segments", "ended_segments")  # The rest are visits.
# A part of the sketch, its table, and the column that has the visitor.
_BY_VISITOR = (
    *(("sessions", "sessions", 0), ("sessions", "uses", 1)),
    *((part, "visitors", 0) for part in ("robots", "browsers", "people")),
)


def capture(sketch: Sketch, positions: Any, reading: Mapping[str, str]) -> list[Any]:
    """The frames. Segments never change, so they are shared with the sketch and not copied.

    `reading` names the settings that decide what an event means, as flag and value.
    """
    timelines = [each.segments for each in sketch.counts.timelines]
    head = {
        "saved_at": now(),
        "settings": sketch.settings.stored(),
        "reading": dict(reading),
        "key": sketch.key,
        "positions": positions,
        "sketch": sketch.state(),
        **{name: len(each) for name, each in zip(_SEGMENTS, timelines, strict=False)},
    }
    return [head, *chain(*timelines)]


def _migrate(head: dict[str, Any]) -> None:
    sketch = head["sketch"]
    if "robots" not in sketch:  # format 1
        robots = {"visitors": np.zeros((0, 5), np.int64)}
        sketch |= {"history": {"windows": []}, "alerts": {}, "robots": robots}
    if "browsers" not in sketch:  # format 2
        sketch |= {
            "browsers": {},
            "people": {},
            "delays": {},
            "spoiled": {},
            "current_middleware": False,
        }
        head |= {"set_aside_segments": 0, "ended_segments": 0}
        head["reading"][LEGACY] = "set"
        del head["settings"]["recent_clicks"]
    if "dates" not in sketch:  # format 3
        nothing = Clicks.none().columns()
        sketch["dates"] = {
            "time": sketch["newest"],
            "pause": 0,
            "undecided": nothing,
            "early": nothing,
        }


class Checkpoint:
    """Checked frames. `restore` reads the bulk of them, once."""

    def __init__(self, path: Path | str, frames: Iterator[Any] | None = None) -> None:
        self.path = path
        self._frames = frames or container.read(Path(path))
        self._head = next(self._frames)
        self._chooses: Callable[[Ints], Bools] | None = None
        _migrate(self._head)
        self.settings = Settings(**self._head["settings"])
        self.topics: str = self._head["reading"].get("--topic", "")
        self.key = HashKey(*self._head["key"])
        self.current_middleware: bool | None = self._head["sketch"]["current_middleware"]
        self.positions: Any = self._head["positions"]
        self.saved_at: int = self._head["saved_at"]

    def reading_for(
        self, settings: Settings, reading: Mapping[str, str], accept_new_rules: bool
    ) -> dict[str, str]:
        """The reading flags to go on with. Raises StateError if these would spoil the counts."""
        places = str(self.path), "an empty --state-dir"
        reading = as_saved(self._head["reading"], reading, places)
        require_same_meaning(
            meaning_of(self.settings, self._head["reading"]),
            meaning_of(settings, reading),
            accept_new_rules,
            places,
        )
        return reading

    def keep_partition(self, number: int, partitions: int) -> None:
        """Leaves the visitors whom the repartition step sends there. Totals go to the first."""
        sketch = self._head["sketch"]

        def is_own(visitors: Ints) -> Bools:
            own: Bools = partitions_of(visitors, partitions) == number
            return own

        for part, name, column in _BY_VISITOR:
            if rows := sketch[part]:
                rows[name] = rows[name][is_own(rows[name][:, column])]
        for name in ("undecided", "early"):
            clicks = Clicks(**sketch["dates"][name])
            sketch["dates"][name] = clicks.select(is_own(clicks.visitors)).columns()
        self._chooses = is_own
        if number:
            sketch |= {"events": {}, "late": 0, "delays": {}}
            sketch["history"]["windows"] = list(map(emptied, sketch["history"]["windows"]))
            sketch["limits"] |= {"evicted": 0, "released_early": 0}
            sketch["browsers"] |= {"forgotten_clicks": 0} if sketch["browsers"] else {}

    def _chosen(self, segments: Iterable[Segment]) -> Iterator[Segment]:
        for segment in segments:
            if not self._chooses:
                yield segment
            elif (is_own := self._chooses(segment.visitors)).any():
                yield Segment.pack(segment.unpack().select(is_own))

    def restore(self, settings: Settings, reading: Mapping[str, str] | None = None) -> Sketch:
        return self.restore_into(Sketch(settings, self.key), reading)

    def restore_into(self, sketch: Sketch, reading: Mapping[str, str] | None = None) -> Sketch:
        """`reading` has the flags to go on with, if they may be others."""
        segments = (Segment(*frame) for frame in self._frames)
        counted = [islice(segments, self._head[name]) for name in _SEGMENTS]
        sketch.restore(self._head.pop("sketch"), *map(self._chosen, (*counted, segments)))
        saved = self._head["reading"]
        adapt(sketch, self.settings, saved, saved if reading is None else reading)
        return sketch
