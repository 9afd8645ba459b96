"""What passes between the steps that read one batch of records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.text import Text
from stream_retention.events.fields import Fields
from stream_retention.formats.parse.extraction import Envelopes, Surroundings
from stream_retention.formats.spec.format import BY_NAMES, Format
from stream_retention.formats.spec.limits import MAX_WRAPPERS
from stream_retention.formats.spec.plan import Plan


class Part(NamedTuple):
    """Events of one format: their rows in the batch, and their fields."""

    rows: Ints
    fields: Fields

    def select(self, chosen: Bools) -> "Part":
        return self if chosen.all() else Part(self.rows[chosen], self.fields.select(chosen))


@dataclass(frozen=True, kw_only=True)
class BatchJob:
    """The work on one batch: what is to be tried on its records, and what was found on the way."""

    formats: Sequence[Format]
    envelopes: Envelopes | None
    depth: int  # how many wrappers have been taken off
    has_layout: bool = False  # The formats are those of a header or of `--log-format`.
    reads_access_logs: bool = False  # in Common or Combined Log Format
    reads_usual_names: bool = False  # in JSON of no known format
    # By row, the records in one that holds many.
    inner: dict[int, list[bytes]] = field(default_factory=dict)
    # By condition and row, the value in a JSON envelope.
    wheres: dict[str, dict[int, str]] = field(default_factory=dict)

    @property
    def may_unwrap(self) -> bool:
        return self.depth < MAX_WRAPPERS

    def deeper(self) -> "BatchJob":
        """The job for what is inside a wrapper. It shares its findings with this one."""
        return replace(self, depth=self.depth + 1)

    def allows(self, plan: Plan) -> bool:
        if plan.format is BY_NAMES:
            return self.reads_usual_names
        return plan.format in self.formats

    def around(self, rows: Ints) -> Surroundings:
        """What is known of these records from outside them."""
        wheres = {
            name: Text.of_strings([values.get(row, "") for row in rows.tolist()])
            for name, values in self.wheres.items()
        }
        return Surroundings(self.envelopes and self.envelopes.select(rows), wheres)


class Unread(NamedTuple):
    """The records that no reader has taken yet.

    A *row* is a record's number in the whole batch, and a *place* is its index here.
    """

    rows: Ints
    records: Text
    kinds: Ints  # as `scan.trimming` tells them apart
    contents: Mapping[int, str] = {}  # by row, what a JSON envelope carries
    already_read: tuple[Ints, ...] = ()  # rows that a layout could read with their wrapper on

    def select(self, chosen: Bools) -> "Unread":
        if chosen.all():
            return self
        return self._replace(
            rows=self.rows[chosen], records=self.records.select(chosen), kinds=self.kinds[chosen]
        )

    def lines(self) -> dict[int, str]:
        """Each record as text, by its row."""
        texts = (record.decode("utf-8", "surrogateescape") for record in self.records.values())
        return dict(zip(self.rows.tolist(), texts, strict=True))
