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
from stream_retention.state.meaning import meaning_of, require_same_meaning


def capture(sketch: Sketch, positions: Any, reading: Mapping[str, str]) -> list[Any]:
    """The frames. Segments never change, so they are shared with the sketch and not copied.

    `reading` names the settings that decide what an event means, as flag and value.
    """
    held, visits = sketch.counts.reorderer.held.segments, sketch.counts.visits.segments
    head = {
        "saved_at": now(),
        "settings": sketch.settings.stored(),
        "reading": dict(reading),
        "key": sketch.key,
        "positions": positions,
        "sketch": sketch.state(),
        "held_segments": len(held),
    }
    return [head, *held, *visits]


class Checkpoint:
    """Checked frames. `restore` reads the bulk of them, once."""

    def __init__(self, path: Path | str, frames: Iterator[Any] | None = None) -> None:
        self.path = path
        self._frames = frames or container.read(Path(path))
        self._head = next(self._frames)
        # Format 1 had none of these.
        self._head["sketch"].setdefault("history", {"windows": []})
        self._head["sketch"].setdefault("alerts", {})
        self._head["sketch"].setdefault("robots", {"visitors": np.zeros((0, 5), np.int64)})
        self.settings = Settings(**self._head["settings"])
        self.positions: Any = self._head["positions"]
        self.saved_at: int = self._head["saved_at"]

    def require_same_meaning(
        self, settings: Settings, reading: Mapping[str, str], accept_new_rules: bool
    ) -> None:
        require_same_meaning(
            meaning_of(self.settings, self._head["reading"]),
            meaning_of(settings, reading),
            accept_new_rules,
            (str(self.path), "an empty --state-dir"),
        )

    def restore(self, settings: Settings) -> Sketch:
        return self.restore_into(Sketch(settings, HashKey(*self._head["key"])))

    def restore_into(self, sketch: Sketch) -> Sketch:
        segments = (Segment(*frame) for frame in self._frames)
        sketch.restore(
            self._head.pop("sketch"), islice(segments, self._head["held_segments"]), segments
        )
        return sketch
