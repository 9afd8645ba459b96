"""Collects the partitions' answers by barrier, and decides which barrier to show."""

from collections.abc import Collection
from dataclasses import dataclass, field
from time import monotonic

_MOST_BARRIERS = 64


@dataclass
class Answers:
    """The summaries that have come for one barrier."""

    number: int
    opened_at: float
    frames: dict[int, list[bytes]] = field(default_factory=dict)  # by partition


class AnswerCollector:
    """Waits for every partition, but only once: one that was missing is not waited for again."""

    def __init__(self, partitions: int, patience: float) -> None:
        self._patience = patience
        self._awaited = set(range(partitions))
        self._collected: dict[int, Answers] = {}
        self._shown = (-1, 0)  # its number, and how many answers it had

    def add(self, number: int, partition: int, frames: list[bytes]) -> None:
        if number < self._shown[0]:
            return
        # Frames that did not change are held once.
        for other in self._collected.values():
            pairs = zip(other.frames.get(partition, frames), frames, strict=False)
            frames = [old if old == new else new for old, new in pairs]
        self._collected.setdefault(number, Answers(number, monotonic())).frames[partition] = frames
        if (
            len(self._collected) > _MOST_BARRIERS
        ):  # The oldest stays, as it tells how long all waited.
            del self._collected[sorted(self._collected)[_MOST_BARRIERS // 2]]

    def news(self, silent: Collection[int]) -> Answers | None:
        """The answers to show in place of the last. `silent` partitions are not waited for."""
        awaited = self._awaited.difference(silent)
        unshown = [r for r in self._collected.values() if (r.number, len(r.frames)) > self._shown]
        ready = [each for each in unshown if each.frames.keys() >= awaited]
        if ready:
            chosen = max(ready, key=lambda each: each.number)
        elif any(monotonic() - each.opened_at > self._patience for each in unshown):
            chosen = max(unshown, key=lambda each: (len(each.frames), each.number))
        else:
            return None
        self._shown, self._awaited = (chosen.number, len(chosen.frames)), set(chosen.frames)
        self._collected = {n: each for n, each in self._collected.items() if n >= chosen.number}
        return chosen
