"""What the readers hand to the counting: batches of clicks, each kept or dropped for a reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Codes, Ints
from stream_retention.units import HOUR, now

MAX_ITEM_BYTES = 8192  # where nginx and Apache cut off a request line
_MAX_CLOCK_LEAD = HOUR


class Reason(IntEnum):
    """Why an event is dropped. Where several apply, the first one here counts."""

    KEPT = 0
    TOO_LARGE = 1
    TOO_DEEP = 2
    MALFORMED = 3
    NO_VISITOR = 4
    NO_ITEM = 5
    ITEM_TOO_LONG = 6
    BAD_TIME = 7
    METHOD = 8
    STATUS = 9
    STATIC = 10
    BOT = 11
    FUTURE = 12
    EXPIRED = 13
    REPLAYED = 14

    @property
    def label(self) -> str:
        return self.name.lower()


DROP_REASONS = tuple(reason for reason in Reason if reason != Reason.KEPT)
UNREADABLE = tuple(reason for reason in DROP_REASONS if reason <= Reason.BAD_TIME)


def drop(reasons: Bytes, rows: Bools, reason: Reason) -> None:
    if rows.any():
        reasons[rows & ((reasons == 0) | (reasons > reason.value))] = reason


@dataclass(frozen=True)
class Clicks:
    """One row for each event read. Only `reasons` means anything in a dropped row."""

    reasons: Bytes
    times: Ints
    visitors: Ints  # keyed hashes
    items: Codes  # places in `names`
    names: Sequence[str]  # may be shared between batches, and may hold a name twice

    def __len__(self) -> int:
        return len(self.reasons)

    def select(self, rows: Bools | Ints | slice) -> "Clicks":
        columns = (self.reasons[rows], self.times[rows], self.visitors[rows], self.items[rows])
        return Clicks(*columns, self.names)

    def kept(self) -> "Clicks":
        return self.select(np.flatnonzero(self.reasons == 0)) if self.reasons.any() else self

    def drop_future(self) -> None:
        drop(self.reasons, self.times > now() + _MAX_CLOCK_LEAD, Reason.FUTURE)

    @classmethod
    def join(cls, batches: Sequence["Clicks"]) -> "Clicks":
        vocabularies = {id(batch.names): batch.names for batch in batches}
        names, first_code = batches[0].names, dict.fromkeys(vocabularies, 0)
        if len(vocabularies) > 1:
            names = []
            for identity, vocabulary in vocabularies.items():
                first_code[identity] = len(names)
                names += vocabulary
        return cls(
            np.concatenate([batch.reasons for batch in batches]),
            np.concatenate([batch.times for batch in batches]),
            np.concatenate([batch.visitors for batch in batches]),
            np.concatenate([batch.items + first_code[id(batch.names)] for batch in batches]),
            names,
        )


@dataclass(frozen=True)
class Events:
    """What became of the events: `read` is `counted` plus all of `dropped`."""

    read: int
    counted: int
    late: int  # of the counted
    dropped: Mapping[str, int]


@dataclass
class Tally:
    by_reason: Ints = field(default_factory=lambda: np.zeros(len(Reason), np.int64))
    late: int = 0

    def add(self, reasons: Bytes) -> None:
        self.by_reason += np.bincount(reasons, minlength=len(Reason))

    def events(self) -> Events:
        counts = self.by_reason.tolist()
        dropped = {reason.label: counts[reason] for reason in DROP_REASONS}
        return Events(sum(counts), counts[Reason.KEPT], self.late, dropped)
