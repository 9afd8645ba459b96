"""The comparisons that a change of rules has spoiled, until both windows lie behind it."""

from collections.abc import Iterable

from msgspec import structs

from stream_retention.events.dimensions import MARK
from stream_retention.sketch.store.keys import State
from stream_retention.sketch.views.comparison import Comparison

EVERYTHING = 2 * MARK  # in place of all names


class IncomparableNames:
    """The items, sections or site whose windows cannot be compared, each with until when."""

    def __init__(self) -> None:
        self._until: dict[str, int] = {}

    def add(self, names: Iterable[str], until: int) -> None:
        self._until = self._until | dict.fromkeys(names, until)

    def marked(self, comparison: Comparison) -> Comparison:
        names = [name for name, until in self._until.items() if until > comparison.end]
        return structs.replace(comparison, spoiled=names)

    def forget_before(self, time: int) -> None:
        self._until = {name: until for name, until in self._until.items() if until > time}

    def state(self) -> State:
        return self._until

    def restore(self, state: State) -> None:
        self._until = state
