"""Finds each record's format, from that record alone, and reads its fields.

`reader_chain.py` does the reading. This module chooses the formats to try, and sees to it that
each event ends up in exactly one part, in its order, even if its record held many or was unread.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import Fields
from stream_retention.formats import layouts, registry
from stream_retention.formats.parse.extraction import Envelopes
from stream_retention.formats.parse.parts import BatchJob, Part
from stream_retention.formats.parse.reader_chain import ReaderChain
from stream_retention.formats.spec.limits import MAX_RECORD_BYTES
from stream_retention.formats.spec.options import (
    JSON_FORMATS,
    LOG_FORMATS,
    TABLE_FORMATS,
    ReadOptions,
)


class Detected(NamedTuple):
    """The events of a batch. Each is in one part, and every record gives at least one, in order."""

    parts: list[Part]
    origins: Ints  # each event's record


class Detector:
    """The reader of batches of records, in any mix of formats.

    Without `is_compiled`, Python reads all that it can, which is for testing the kernels.
    """

    def __init__(self, options: ReadOptions, is_compiled: bool = True) -> None:
        self._options = options
        self._chain = ReaderChain(options, is_compiled)

    def detect(
        self, records: Text, envelopes: Envelopes | None, layout: str | None, depth: int = 0
    ) -> Detected:
        """The events in these records. `depth` counts the records that they were taken out of."""
        count = len(records.starts)
        job = self._job(envelopes, self._options.log_format or layout, depth)
        parts = self._parts(job, records)
        if not job.inner:
            return Detected(parts, np.arange(count))

        held, holders = _held_records(job.inner)
        inside = self.detect(held, envelopes and envelopes.select(holders), layout, depth + 1)
        inside = inside._replace(origins=holders[inside.origins])
        return _in_place_of_holders(parts, count, inside)

    def _job(self, envelopes: Envelopes | None, layout: str | None, depth: int) -> BatchJob:
        if layout:
            return BatchJob(
                formats=layouts.formats_of(layout, self._options),
                envelopes=envelopes,
                depth=depth,
                has_layout=True,
            )
        name = self._options.format
        formats = [] if name in TABLE_FORMATS else registry.allowed(self._options)
        if name == "auto":
            formats += registry.installed()
        return BatchJob(
            formats=formats,
            envelopes=envelopes,
            depth=depth,
            reads_access_logs=name in ("auto", *LOG_FORMATS),
            reads_usual_names=name in ("auto", *JSON_FORMATS),
        )

    def _parts(self, job: BatchJob, records: Text) -> list[Part]:
        """Reads the records, so that each is in one part."""
        count = len(records.starts)
        is_too_large = records.lengths > MAX_RECORD_BYTES
        if is_too_large.any():
            parts = self._chain.read(job, np.arange(count), records.only(~is_too_large))
            # What is too large for one event may still hold many.
            may_hold_many = is_too_large & (records.lengths <= self._options.policy.longest_record)
            rows = np.flatnonzero(may_hold_many)
            self._chain.split(job, rows, records.select(rows))
            parts = _each_row_once(parts, count)
            for part in parts:
                drop(part.fields.reasons, is_too_large[part.rows], Reason.TOO_LARGE)
        else:
            parts = _each_row_once(self._chain.read(job, np.arange(count), records), count)
        return [part for part in parts if len(part.rows)] or parts[:1]


def _each_row_once(parts: list[Part], count: int) -> list[Part]:
    """The parts with only each row's last reading. A row that has none is malformed."""
    if _has_each_row_once(parts, count):
        return parts
    parts = [Part(np.arange(count), Fields.malformed(count)), *parts]
    owners = np.zeros(count, np.int64)
    for number, part in enumerate(parts):
        owners[part.rows] = number
    return [part.select(owners[part.rows] == number) for number, part in enumerate(parts)]


def _has_each_row_once(parts: list[Part], count: int) -> bool:
    if not parts or sum(len(part.rows) for part in parts) != count:
        return False
    if len(parts) == 1:
        return True
    rows = np.concatenate([part.rows for part in parts])
    return bool(np.bincount(rows, minlength=count).all())


def _held_records(inner: dict[int, list[bytes]]) -> tuple[Text, Ints]:
    """The records that were found inside others, and for each the row of its holder."""
    rows = sorted(inner)
    held = Text.of_bytes([record for row in rows for record in inner[row]])
    holders = np.array(rows).repeat([len(inner[row]) for row in rows])
    return held, holders


def _in_place_of_holders(parts: list[Part], count: int, inside: Detected) -> Detected:
    """The events of `count` records, where each holder has given way to the events inside it.

    A record in which nothing can be read, like a stack trace, stays one event.
    """
    is_replaced = np.zeros(count, np.bool_)
    for part in inside.parts:
        readable = part.rows[part.fields.reasons != Reason.MALFORMED.value]
        is_replaced[inside.origins[readable]] = True

    # For now, the inner events are numbered behind the outer ones.
    candidates = parts + [Part(part.rows + count, part.fields) for part in inside.parts]
    origins = np.concatenate([np.arange(count), inside.origins])
    is_kept = np.concatenate([~is_replaced, is_replaced[inside.origins]])

    # Those that are kept are numbered anew, in the order of their records.
    order = np.flatnonzero(is_kept)[np.argsort(origins[is_kept], kind="stable")]
    new_rows = np.zeros(len(origins), np.int64)
    new_rows[order] = np.arange(len(order))

    kept = (part.select(is_kept[part.rows]) for part in candidates)
    renumbered = [Part(new_rows[part.rows], part.fields) for part in kept if len(part.rows)]
    return Detected(renumbered, origins[order])
