"""What the readers hand to the counting: batches of clicks, each kept or dropped for a reason."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum, IntFlag
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_retention.compiled.arrays import Bools, Bytes, Codes, Ints
from stream_retention.core.units import HOUR, now
from stream_retention.events.origins import campaigns_in, with_campaigns

MAX_ITEM_BYTES = 8192  # where nginx and Apache cut off a request line
_MAX_CLOCK_LEAD = HOUR


class Reason(IntEnum):
    """Why an event is dropped. Where several apply, the first one here counts.

    A group's topics hold these numbers, so new ones go last.
    """

    KEPT = 0
    TOO_LARGE = 1
    TOO_DEEP = 2
    MALFORMED = 3
    NOT_A_VIEW = 4
    NO_VISITOR = 5
    NO_ITEM = 6
    ITEM_TOO_LONG = 7
    BAD_TIME = 8
    METHOD = 9
    STATUS = 10
    STATIC = 11
    EXCLUDED = 12
    BOT = 13
    FUTURE = 14
    EXPIRED = 15
    REPLAYED = 16
    PREFETCH = 17
    NOT_A_PAGE = 18
    # Robots again, on other grounds than their agent. Outputs count them as BOT.
    TOO_FAST = 19
    POSING = 20

    @property
    def label(self) -> str:
        return self.name.lower()


ROBOT_GROUNDS = {"agent": Reason.BOT, "speed": Reason.TOO_FAST, "behaviour": Reason.POSING}
DROP_REASONS = tuple(reason for reason in Reason if Reason.KEPT < reason < Reason.TOO_FAST)
UNREADABLE = tuple(r for r in DROP_REASONS if r <= Reason.BAD_TIME and r != Reason.NOT_A_VIEW)


class Trait(IntFlag):
    """What may be wrong with the way that a click's visitor or host was read."""

    BY_ADDRESS = 1  # The next three come only with this one.
    NO_AGENT = 2
    PRIVATE_ADDRESS = 4
    FORWARD_IGNORED = 8
    NO_HOST = 16


def latest_time() -> int:
    """A later event is dropped as `future`."""
    return now() + _MAX_CLOCK_LEAD


def drop(reasons: Bytes, rows: Bools, reason: Reason) -> None:
    if rows.any():
        reasons[rows & ((reasons == 0) | (reasons > reason.value))] = reason


@dataclass(frozen=True)
class Clicks:
    """One row for each event read. In a dropped row only `reasons` means anything, unless it has
    `signs`: then its time and visitor do too.
    """

    reasons: Bytes
    times: Ints
    visitors: Ints  # keyed hashes
    items: Codes  # places in `names`
    names: Sequence[str]  # may be shared between batches, and may hold a name twice
    pages: NDArray[np.uint16]  # a checksum of a web request's path, and 0 for other events
    traits: Bytes
    signs: NDArray[np.uint32]  # of a browser, as `events.signs` draws them
    origins: Codes  # as `events.origins` draws them

    @classmethod
    def plain(cls, times: Ints, visitors: Ints, items: Codes, names: Sequence[str]) -> "Clicks":
        """All kept, and none of them a web request."""
        reasons, traits = np.zeros((2, len(times)), np.uint8)
        pages, signs = np.zeros(len(times), np.uint16), np.zeros(len(times), np.uint32)
        origins = np.zeros(len(times), np.int32)
        return cls(reasons, times, visitors, items, names, pages, traits, signs, origins)

    @classmethod
    def none(cls) -> "Clicks":
        return cls.plain(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, np.int32), ())

    def __len__(self) -> int:
        return len(self.reasons)

    @property
    def has_visitor(self) -> Bools:
        """By row, whether its time and visitor mean anything."""
        has_visitor: Bools = (self.reasons == 0) | (self.signs != 0)
        return has_visitor

    def columns(self) -> dict[str, Any]:
        """As plain data, from which `Clicks(**columns)` makes it again."""
        return dict(vars(self))

    def select(self, rows: Bools | Ints | slice) -> "Clicks":
        columns = (self.reasons[rows], self.times[rows], self.visitors[rows], self.items[rows])
        more = (self.pages[rows], self.traits[rows], self.signs[rows], self.origins[rows])
        return Clicks(*columns, self.names, *more)

    def kept(self) -> "Clicks":
        return self.select(np.flatnonzero(self.reasons == 0)) if self.reasons.any() else self

    def compact(self) -> "Clicks":
        """With only the names that its kept clicks use."""
        is_kept = self.reasons == 0
        items, origins = np.zeros_like(self.items), self.origins * is_kept
        named = np.concatenate([self.items[is_kept], campaigns_in(origins)])
        used, codes = np.unique(named, return_inverse=True)
        items[is_kept], campaigns = np.split(codes, [int(is_kept.sum())])
        names = [self.names[code] for code in used.tolist()]
        return replace(self, items=items, names=names, origins=with_campaigns(origins, campaigns))

    def stripped(self) -> "Clicks":
        """A copy to be stored or sent. A dropped event keeps only its reason and its signs."""
        copy = self.select(np.arange(len(self))).compact()
        return replace(
            copy,
            times=np.where(self.has_visitor, self.times, 0),
            visitors=np.where(self.has_visitor, self.visitors, 0),
            pages=np.where(self.reasons == 0, self.pages, 0),
        )

    @classmethod
    def join(cls, batches: Sequence["Clicks"]) -> "Clicks":
        batches = [batch for batch in batches if len(batch)] or batches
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
            np.concatenate([batch.pages for batch in batches]),
            np.concatenate([batch.traits for batch in batches]),
            np.concatenate([batch.signs for batch in batches]),
            np.concatenate([_shifted(x.origins, first_code[id(x.names)]) for x in batches]),
        )


def _shifted(origins: Codes, first_code: int) -> Codes:
    return with_campaigns(origins, campaigns_in(origins) + first_code) if first_code else origins


@dataclass(frozen=True)
class EventTotals:
    """What became of the events: `read` is `counted` plus all of `dropped`."""

    read: int
    counted: int
    late: int  # of the counted
    dropped: Mapping[str, int]
    robots: Mapping[str, int] = field(default_factory=dict)  # those dropped as "bot", by ground


@dataclass
class Tally:
    """Running counts of events, by what became of them."""

    by_reason: Ints = field(default_factory=lambda: np.zeros(len(Reason), np.int64))
    late: int = 0

    @classmethod
    def of(cls, by_reason: Sequence[int], late: int = 0) -> "Tally":
        """An older release knew fewer reasons."""
        return cls(np.array([*by_reason, *[0] * (len(Reason) - len(by_reason))]), late)

    def add(self, reasons: Bytes) -> None:
        if reasons.any():
            self.by_reason += np.bincount(reasons, minlength=len(Reason))
        else:
            self.by_reason[Reason.KEPT] += len(reasons)

    def take_back(self, count: int, reason: Reason) -> None:
        """Of those added as kept, drop some after all."""
        self.by_reason[[Reason.KEPT, reason]] += (-count, count)

    def events(self, posing: int = 0) -> EventTotals:
        """`posing` of those added as kept are robots', for as long as they show no browser."""
        counts = self.by_reason.tolist()
        posing = min(posing, counts[Reason.KEPT])
        counts[Reason.KEPT] -= posing
        counts[Reason.POSING] += posing
        robots = {ground: counts[reason] for ground, reason in ROBOT_GROUNDS.items()}
        dropped = {reason.label: counts[reason] for reason in DROP_REASONS}
        dropped[Reason.BOT.label] = sum(robots.values())
        return EventTotals(sum(counts), counts[Reason.KEPT], self.late, dropped, robots)
