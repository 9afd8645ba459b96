"""Finds each record's format, from that record alone, and reads its fields.

`Detector._readers` lists the ways to read, in their order. Each gives the parts that it read and
the records that are left. A record that was read badly is left too: a later reading replaces it.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import Fields
from stream_retention.formats import layouts, registry
from stream_retention.formats.parse.extraction import Envelopes, read_events
from stream_retention.formats.scan.access_log import read_log_lines
from stream_retention.formats.scan.flat_json import FlatJsonReader
from stream_retention.formats.scan.nesting import are_too_deep
from stream_retention.formats.scan.times import TimeReader
from stream_retention.formats.spec.format import Event, Format
from stream_retention.formats.spec.lookup import decode_object
from stream_retention.formats.spec.options import (
    JSON_FORMATS,
    LOG_FORMATS,
    MAX_RECORD_BYTES,
    ReadOptions,
)
from stream_retention.formats.spec.roles import find_roles
from stream_retention.formats.spec.wrappers import content_of, without_prefix

_MAX_WRAPPERS = 4
_BY_NAMES = Format("json")
_ByRow = dict[int, Event]


class Part(NamedTuple):
    """Records of one format: their rows in the batch, and their fields."""

    rows: Ints
    fields: Fields

    def select(self, chosen: Bools) -> "Part":
        return self if chosen.all() else Part(self.rows[chosen], self.fields.select(chosen))


class _Job(NamedTuple):
    """What is to be tried on the records of one batch."""

    scans: bool
    reads_names: bool
    formats: Sequence[Format]
    tries_installed: bool
    envelopes: Envelopes | None
    has_layout: bool = False
    depth: int = 0  # how many wrappers have been taken off


class _Unread(NamedTuple):
    """The records that no reader has taken yet."""

    rows: Ints
    records: Text
    is_json: Bools
    contents: Mapping[int, str] = {}  # by row, what a JSON envelope carries
    already_read: Sequence[Ints] = ()  # rows that a layout could read with their wrapper on

    def select(self, chosen: Bools) -> "_Unread":
        if chosen.all():
            return self
        rows, is_json = self.rows[chosen], self.is_json[chosen]
        return self._replace(rows=rows, records=self.records.select(chosen), is_json=is_json)

    def lines(self) -> dict[int, str]:
        texts = (record.decode("utf-8", "surrogateescape") for record in self.records.values())
        return dict(zip(self.rows.tolist(), texts, strict=True))


_Outcome = tuple[list[Part], _Unread]


class Detector:
    """Reads batches of records in any mix of formats."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._times = TimeReader(options.timezone, options.date_order)
        self._flat = FlatJsonReader(options, self._times)
        self._readers = (
            self._read_flat_json,
            self._read_access_log,
            self._read_other_json,
            self._read_other_text,
            self._read_unwrapped,
        )

    def parts(self, records: Text, envelopes: Envelopes | None, layout: str | None) -> list[Part]:
        """Each record is in one part."""
        count = len(records.starts)
        is_too_large = records.lengths > MAX_RECORD_BYTES
        has_too_large = is_too_large.any()
        job = self._job(envelopes, self._options.log_format or layout)
        readable = records.only(~is_too_large) if has_too_large else records
        parts = self._read(job, np.arange(count), readable)
        if len(parts) != 1 or len(parts[0].rows) < count:
            parts.insert(0, Part(np.arange(count), Fields.malformed(count)))
            owners = np.zeros(count, np.int64)
            for number, part in enumerate(parts):  # A later reading replaces an earlier one.
                owners[part.rows] = number
            parts = [part.select(owners[part.rows] == n) for n, part in enumerate(parts)]
        for part in parts if has_too_large else ():
            drop(part.fields.reasons, is_too_large[part.rows], Reason.TOO_LARGE)
        return [part for part in parts if len(part.rows)] or parts[:1]

    def _job(self, envelopes: Envelopes | None, layout: str | None) -> _Job:
        if layout:
            return _Job(
                False, False, [layouts.format_of(layout, self._options)], False, envelopes, True
            )
        name = self._options.format
        if name == "auto":
            return _Job(True, True, registry.built_in(), True, envelopes)
        names = ("iis", "cloudfront") if name == "w3c" else (name,)
        formats = [each for each in registry.built_in() if each.name in names]
        if not formats and name not in registry.GENERAL_NAMES:
            formats = [each for each in registry.installed() if each.name == name]
        return _Job(name in LOG_FORMATS, name in JSON_FORMATS, formats, False, envelopes)

    def _read(self, job: _Job, rows: Ints, records: Text) -> list[Part]:
        records = Text(records.data, records.starts.copy(), records.ends.copy())
        is_json = np.zeros(len(rows), np.bool_)
        _classify(*records, job.envelopes is not None or job.depth > 0, is_json)
        parts: list[Part] = []
        unread = _Unread(rows, records, is_json)
        for reader in self._readers:
            if not len(unread.rows):
                break
            read, unread = reader(job, unread)
            parts += read
        return parts

    def _read_flat_json(self, job: _Job, unread: _Unread) -> _Outcome:
        if not (job.reads_names and unread.is_json.any()):
            return [], unread
        stamps = job.envelopes.times[unread.rows] if job.envelopes else None
        is_read, fields = self._flat.read(unread.records, unread.is_json, stamps)
        parts = [Part(unread.rows, fields).select(is_read)] if is_read.any() else []
        return parts, unread.select(~is_read)

    def _read_access_log(self, job: _Job, unread: _Unread) -> _Outcome:
        if not job.scans or unread.is_json.all():
            return [], unread
        lines, is_left = unread.select(~unread.is_json), unread.is_json.copy()
        fields = read_log_lines(lines.records, self._times)
        if fields.reasons.any():
            is_left[~unread.is_json] = fields.reasons == Reason.MALFORMED.value
        return [Part(lines.rows, fields)], unread.select(is_left)

    def _read_other_json(self, job: _Job, unread: _Unread) -> _Outcome:
        """By the format that adopts an event, or else by its names."""
        if not unread.is_json.any():
            return [], unread
        rows, records, *_ = unread.select(unread.is_json)
        is_too_deep = are_too_deep(records)
        parts = []
        if count := int(is_too_deep.sum()):
            parts.append(Part(rows[is_too_deep], Fields.malformed(count, Reason.TOO_DEEP)))
        decoded = map(decode_object, records.only(~is_too_deep).values())
        events = {row: e for row, e in zip(rows.tolist(), decoded, strict=True) if e is not None}
        adopted, others = self._adopt(job, events)
        parts += [self._part(job, format, own)[0] for format, own in adopted.items()]
        by_names, is_lacking = self._part(job, _BY_NAMES, others if job.reads_names else {})
        lacking = by_names.rows[is_lacking].tolist() if job.reads_names else list(others)
        contents = {row: content for row in lacking if (content := content_of(others[row]))}
        if contents:  # Without an item of its own, it is no more than an envelope.
            is_bare = np.isin(by_names.rows, list(contents)) & (by_names.fields.item.lengths == 0)
            drop(by_names.fields.reasons, is_bare, Reason.MALFORMED)
        is_done = is_too_deep | (len(events) == len(rows) and not lacking)
        if not is_done.all():
            is_done |= np.isin(rows, list(events.keys() - lacking))
        is_left = ~unread.is_json
        is_left[unread.is_json] = ~is_done
        return [*parts, by_names], unread.select(is_left)._replace(contents=contents)

    def _adopt(self, job: _Job, events: _ByRow) -> tuple[dict[Format, _ByRow], _ByRow]:
        """Each format's events as it has adopted them, and the events that none has."""
        keys = set().union(*events.values())
        formats = [(each, each.from_json) for each in job.formats if each.marks & keys]
        if not formats:
            return {}, events
        adopted: dict[Format, _ByRow] = defaultdict(dict)
        others, roles = {}, find_roles(keys, self._options.fields)
        for row, event in events.items():
            is_plain = job.reads_names and _speaks_for_itself(event, roles)
            for format, adopt in formats:
                is_offered = format.is_unmistakable or not is_plain
                if adopt and is_offered and format.marks & event.keys() and (own := adopt(event)):
                    adopted[format][row] = own
                    break
            else:
                others[row] = event
        return adopted, others

    def _read_other_text(self, job: _Job, unread: _Unread) -> _Outcome:
        parts, lines = [], unread.lines()
        for format in (*job.formats, *(registry.installed() if job.tries_installed else ())):
            if parse := format.from_text:
                parsed = ((row, parse(line)) for row, line in lines.items())
                if events := {row: event for row, event in parsed if event is not None}:
                    parts.append(self._part(job, format, events)[0])
                    lines = {row: line for row, line in lines.items() if row not in events}
        if job.has_layout:  # It may take a wrapper for its first field, so both ways are tried.
            already_read = [part.rows[part.fields.reasons == 0] for part in parts]
            return parts, unread._replace(already_read=already_read)
        return parts, unread.select(np.isin(unread.rows, list(lines)))

    def _read_unwrapped(self, job: _Job, unread: _Unread) -> _Outcome:
        """Takes off one envelope or prefix, and tries all readers on what was inside."""
        inner = {
            row: content
            for row, line in unread.lines().items()
            if (content := without_prefix(line) or unread.contents.get(row))
        }
        if not inner or job.depth == _MAX_WRAPPERS:
            return [], unread
        rows, contents = np.array(list(inner)), Text.of_strings(list(inner.values()))
        already_read = np.concatenate([rows[:0], *unread.already_read])
        parts = []
        for part in self._read(job._replace(depth=job.depth + 1), rows, contents):
            reasons = part.fields.reasons
            is_news = (reasons != Reason.MALFORMED) & ~np.isin(part.rows, already_read)
            parts.append(part.select((reasons == 0) | is_news))
        return parts, unread.select(~np.isin(unread.rows, rows))

    def _part(self, job: _Job, format: Format, events: _ByRow) -> tuple[Part, Bools]:
        rows = np.fromiter(events, np.int64, len(events))
        envelopes = job.envelopes and job.envelopes.select(rows)
        fields, is_lacking = read_events(
            format, list(events.values()), self._options, self._times, envelopes
        )
        return Part(rows, fields), is_lacking


def _speaks_for_itself(event: Event, roles: dict[str, list[str]]) -> bool:
    """Whether it is a native event, or has an item and a visitor under top-level names."""
    if "visitor" in event or "item" in event:
        return True
    has_item = any(isinstance(event.get(name), str | int) for name in roles.get("item", ()))
    return has_item and not event.keys().isdisjoint(
        roles.get("visitor", []) + roles.get("address", [])
    )


@kernel
def _classify(data: Bytes, starts: Ints, ends: Ints, may_hold_lines: bool, is_json: Bools) -> None:
    """Also trims each record, but for its tabs, which may stand for empty columns."""
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        if end - start > 5 and data[start] == 0 and data[start + 5] == ord("{"):
            start += 5  # Schema Registry's magic byte and schema id
        has_mark = end - start > 3 and data[start] == 0xEF and data[start + 1] == 0xBB
        if has_mark and data[start + 2] == 0xBF:  # Joined files have byte-order marks inside.
            start += 3
        while start < end and _is_padding(data[start]):
            start += 1
        while start < end and _is_padding(data[end - 1]):
            end -= 1
        first = start
        while first < end and data[first] == ord("\t"):
            first += 1
        is_json[row] = first < end and data[first] == ord("{")
        # Emptied, it is malformed. Else all its lines but the first would vanish uncounted.
        if may_hold_lines and not is_json[row] and find_byte(data, ord("\n"), start, end) < end:
            end = start
        starts[row], ends[row] = start, end


@kernel
def _is_padding(byte: int) -> bool:
    return byte == ord(" ") or ord("\n") <= byte <= ord("\r")
