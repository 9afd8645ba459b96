"""What a checkpoint holds: a sketch, and the source's positions at that same moment."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.errors import StateError
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.sketch import Sketch
from stream_retention.sketch.timeline import Segment
from stream_retention.state import container
from stream_retention.units import format_duration, now

log = logging.getLogger(__name__)


def capture(sketch: Sketch, positions: Any, reading: Mapping[str, str]) -> list[Any]:
    """The frames. Segments never change, so they are shared with the sketch and not copied.

    `reading` names the settings that decide what an event means, as flag and value.
    """
    held, visits = sketch.counts.reorderer.held.segments, sketch.counts.visits.segments
    head = {
        "saved_at": now(),
        "settings": asdict(sketch.settings),
        "reading": dict(reading),
        "key": sketch.key,
        "positions": positions,
        "sketch": sketch.state(),
        "held_segments": len(held),
    }
    return [head, *held, *visits]


class Checkpoint:
    """A checked file. `restore` reads the bulk of it, once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._frames: Iterator[Any] = container.read(path)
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
        before = _meaning(self.settings) | self._head["reading"]
        after = _meaning(settings) | dict(reading)
        changed = [f for f in sorted(before | after) if before.get(f, "") != after.get(f, "")]
        changes = "; ".join(
            f"{flag} was {before.get(flag) or 'not set'} and is now {after.get(flag) or 'not set'}"
            for flag in changed
        )
        are_rules = {*_meaning(settings), "--topic"}.isdisjoint(changed)
        if changed and are_rules and accept_new_rules:
            log.warning("the windows mix old and new rules until they have moved on: %s", changes)
        elif changed:
            raise StateError(
                f"{self.path} was counted with other settings: {changes}. "
                "Set them back, or choose an empty --state-dir to rebuild from the source"
                + ", or keep the counts with --accept-new-rules"
                * are_rules
            )

    def restore(self, settings: Settings) -> Sketch:
        sketch = Sketch(settings, HashKey(*self._head["key"]))
        segments = (Segment(*frame).unpack() for frame in self._frames)
        sketch.restore(
            self._head.pop("sketch"), islice(segments, self._head["held_segments"]), segments
        )
        return sketch


def _meaning(settings: Settings) -> dict[str, str]:
    # Shorter windows can be rebuilt from the visits that the longest one keeps.
    return {
        "the longest --window": format_duration(max(settings.windows)),
        "--session-timeout": format_duration(settings.session_timeout),
    }
