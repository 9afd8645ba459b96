"""What all tables that hold rows by visitor have in common.

The store keeps a list of them. Expiry, sampling, erasing, the memory limit and checkpoints are each
one loop over that list, so a new table needs only its own class and a place in the list.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.sketch.store.keys import State
from stream_retention.sketch.store.timeline import Timeline

VisitorFilter = Callable[[Ints], Bools]  # says yes or no to each of these visitors


class Horizon(NamedTuple):
    """Where time stands when the tables forget what is no longer needed."""

    newest: int  # the newest click
    watermark: int  # A click before this is late.
    end: int  # the earliest end of a window that may still be read
    oldest: int  # Visits are kept from here on.
    spare_rows: int  # to leave room for, in a table that fills quickly
    are_robots: VisitorFilter


class Thinning(NamedTuple):
    """A review's new sampling levels, and the items that it has evicted."""

    site_level: int
    end: int  # of the windows
    is_resampled: Bools  # by item: whether it is now counted at another level
    is_evicted: Bools  # by item, with one more place that answers for `NO_ITEM`

    @property
    def changes_items(self) -> bool:
        return bool(self.is_resampled.any() or self.is_evicted.any())


class Charge(NamedTuple):
    """The bytes that count against the memory limit.

    They are reckoned from the numbers of rows. The allocator's own figures would differ between a
    run and its replay, and with them the sample. A row costs the most that it ever takes, which is
    while its table is being resized.
    """

    sampled: float = 0  # the part that sampling shrinks
    fixed: float = 0


class VisitorTable(ABC):
    """A part of the store whose rows each belong to one visitor."""

    name: ClassVar[str]  # in a checkpoint

    @property
    def timelines(self) -> Mapping[str, Timeline]:
        """Rows in time order, by name. A checkpoint takes them as they are, beside `state`."""
        return {}

    @abstractmethod
    def keep_visitors(self, chooses: VisitorFilter) -> None:
        """Removes every trace of the visitors who are not chosen."""

    @abstractmethod
    def charge(self) -> Charge:
        """What the rows cost now."""

    def expire(self, horizon: Horizon) -> None:  # noqa: B027
        """Forgets the rows that have had their time. It is called once a day of event time."""

    def thin(self, thinning: Thinning) -> None:  # noqa: B027
        """Drops the rows that have left the sample, and the evicted items' numbers."""

    def state(self) -> State:
        """All but the timelines, as a copy that later events leave alone."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Takes what `state` gave. It is not called if a checkpoint is older than the table."""
