"""Collects the partitions' answers by cut, and decides which cut to show."""

from collections.abc import Collection
from dataclasses import dataclass, field
from time import monotonic

_MOST_ROUNDS = 64


@dataclass
class Round:
    number: int
    opened_at: float
    answers: dict[int, list[bytes]] = field(default_factory=dict)  # frames, by partition


class Rounds:
    """Waits for every partition, but only once: one that was missing is not waited for again."""

    def __init__(self, partitions: int, patience: float) -> None:
        self._patience = patience
        self._awaited = set(range(partitions))
        self._rounds: dict[int, Round] = {}
        self._shown = (-1, 0)  # its number, and how many answers it had

    def add(self, number: int, partition: int, frames: list[bytes]) -> None:
        if number < self._shown[0]:
            return
        # Frames that did not change are held once.
        for other in self._rounds.values():
            pairs = zip(other.answers.get(partition, frames), frames, strict=False)
            frames = [old if old == new else new for old, new in pairs]
        self._rounds.setdefault(number, Round(number, monotonic())).answers[partition] = frames
        if len(self._rounds) > _MOST_ROUNDS:  # The oldest stays, as it tells how long all waited.
            del self._rounds[sorted(self._rounds)[_MOST_ROUNDS // 2]]

    def news(self, silent: Collection[int]) -> Round | None:
        """A round to show in place of the last. `silent` partitions are not waited for."""
        awaited = self._awaited.difference(silent)
        rounds = [r for r in self._rounds.values() if (r.number, len(r.answers)) > self._shown]
        ready = [each for each in rounds if each.answers.keys() >= awaited]
        if ready:
            chosen = max(ready, key=lambda each: each.number)
        elif any(monotonic() - each.opened_at > self._patience for each in rounds):
            chosen = max(rounds, key=lambda each: (len(each.answers), each.number))
        else:
            return None
        self._shown, self._awaited = (chosen.number, len(chosen.answers)), set(chosen.answers)
        self._rounds = {n: each for n, each in self._rounds.items() if n >= chosen.number}
        return chosen
