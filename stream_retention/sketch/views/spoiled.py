"""The comparisons that a change of rules has spoiled, until both windows lie behind it."""

from collections.abc import Iterable

from msgspec import structs

from stream_retention.events.origins import MARK
from stream_retention.sketch.store.keys import State
from stream_retention.sketch.views.comparison import Comparison

EVERYTHING = 2 * MARK  # in place of all names


class Spoiled:
    """By the name of an item, a section or the site: until when."""

    def __init__(self) -> None:
        self._until: dict[str, int] = {}

    def add(self, names: Iterable[str], until: int) -> None:
        self._until = self._until | dict.fromkeys(names, until)

    def marked(self, comparison: Comparison) -> Comparison:
        self._until = {name: end for name, end in self._until.items() if end > comparison.end}
        return structs.replace(comparison, spoiled=list(self._until))

    def state(self) -> State:
        return self._until

    def restore(self, state: State) -> None:
        self._until = state
