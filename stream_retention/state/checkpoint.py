"""What a checkpoint holds: a sketch, and the source's positions at that same moment."""

from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.core.units import now
from stream_retention.engine.sketch import Sketch
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.timeline import Segment
from stream_retention.state import container
from stream_retention.state.meaning import LEGACY, as_saved, meaning_of, require_same_meaning


def capture(sketch: Sketch, positions: Any, reading: Mapping[str, str]) -> list[Any]:
    """The frames. Segments never change, so they are shared with the sketch and not copied.

    `reading` names the settings that decide what an event means, as flag and value.
    """
    counts = sketch.counts
    held, set_aside = counts.reorderer.held.segments, counts.set_aside.segments
    head = {
        "saved_at": now(),
        "settings": sketch.settings.stored(),
        "reading": dict(reading),
        "key": sketch.key,
        "positions": positions,
        "sketch": sketch.state(),
        "held_segments": len(held),
        "set_aside_segments": len(set_aside),
    }
    return [head, *held, *set_aside, *counts.visits.segments]


def _migrate(head: dict[str, Any]) -> None:
    sketch = head["sketch"]
    if "robots" not in sketch:  # format 1
        robots = {"visitors": np.zeros((0, 5), np.int64)}
        sketch |= {"history": {"windows": []}, "alerts": {}, "robots": robots}
    if "browsers" not in sketch:  # format 2
        sketch |= {"browsers": {}, "people": {}, "current_middleware": False}
        head["set_aside_segments"], head["reading"][LEGACY] = 0, "set"


class Checkpoint:
    """Checked frames. `restore` reads the bulk of them, once."""

    def __init__(self, path: Path | str, frames: Iterator[Any] | None = None) -> None:
        self.path = path
        self._frames = frames or container.read(Path(path))
        self._head = next(self._frames)
        _migrate(self._head)
        self.settings = Settings(**self._head["settings"])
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

    def restore(self, settings: Settings) -> Sketch:
        return self.restore_into(Sketch(settings, HashKey(*self._head["key"])))

    def restore_into(self, sketch: Sketch) -> Sketch:
        segments = (Segment(*frame) for frame in self._frames)
        held, set_aside = (
            islice(segments, self._head[f"{x}_segments"]) for x in ("held", "set_aside")
        )
        sketch.restore(self._head.pop("sketch"), held, set_aside, segments)
        return sketch
