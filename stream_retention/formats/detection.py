"""Finds each record's format, from that record alone, and reads its fields.

Text goes to the compiled scanner, and what that cannot read to the other text formats. JSON goes
to the format that adopts it, or is read by its names. What is left is unwrapped and tried again.
"""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_retention.clicks import Reason, drop
from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.formats import layouts, registry
from stream_retention.formats.access_log import read_log_lines
from stream_retention.formats.events import Envelopes, read_events
from stream_retention.formats.fields import Fields
from stream_retention.formats.flat_json import FlatJsonReader
from stream_retention.formats.format import Event, Format
from stream_retention.formats.lookup import decode_object
from stream_retention.formats.nesting import are_too_deep
from stream_retention.formats.options import (
    JSON_FORMATS,
    LOG_FORMATS,
    MAX_RECORD_BYTES,
    ReadOptions,
)
from stream_retention.formats.roles import find_roles
from stream_retention.formats.times import TimeReader
from stream_retention.formats.wrappers import content_of, without_prefix

_MAX_WRAPPERS = 4
_BY_NAMES = Format("json")


class Part(NamedTuple):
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


class Detector:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._times = TimeReader(options.timezone, options.date_order)
        self._flat = FlatJsonReader(options, self._times)

    def parts(self, records: Text, envelopes: Envelopes | None, layout: str | None) -> list[Part]:
        """Each record is in one part."""
        count = len(records.starts)
        is_too_large = records.lengths > MAX_RECORD_BYTES
        has_too_large = is_too_large.any()
        job = self._job(envelopes, self._options.log_format or layout)
        readable = records.only(~is_too_large) if has_too_large else records
        parts = list(self._read(job, np.arange(count), readable, 0))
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

    def _read(self, job: _Job, rows: Ints, records: Text, depth: int) -> Iterator[Part]:
        records = Text(records.data, records.starts.copy(), records.ends.copy())
        is_json = np.zeros(len(rows), np.bool_)
        _classify(*records, job.envelopes is not None or depth > 0, is_json)
        if job.reads_names and is_json.any():
            stamps = job.envelopes.times[rows] if job.envelopes else None
            is_read, fields = self._flat.read(records, is_json, stamps)
            if is_read.all():
                yield Part(rows, fields)
                return
            if is_read.any():
                yield Part(rows, fields).select(is_read)
                rows, records, is_json = rows[~is_read], records.select(~is_read), is_json[~is_read]
        is_unread = ~is_json
        if job.scans and not is_json.all():
            lines = records.select(is_unread) if is_json.any() else records
            fields = read_log_lines(lines, self._times)
            yield Part(rows[is_unread], fields)
            if lines is records and not fields.reasons.any():
                return
            is_unread[~is_json] = fields.reasons == Reason.MALFORMED
        inner: dict[int, str] = {}
        if is_json.any():
            is_unread[is_json] = yield from self._read_json(
                job, rows[is_json], records.select(is_json), inner
            )
        read_whole = np.zeros(0, np.int64)
        if is_unread.any():
            unread = _strings(rows[is_unread], records.select(is_unread))
            # A layout may take a wrapper for its first field, so its lines are tried both ways.
            wrapped = dict(unread) if job.has_layout else unread
            for part in self._read_text(job, unread):
                yield part
                read_whole = np.append(read_whole, part.rows[part.fields.reasons == 0])
            inner = {row: content for row, content in inner.items() if row in wrapped}
            inner |= {row: bare for row, line in wrapped.items() if (bare := without_prefix(line))}
        if inner and depth < _MAX_WRAPPERS:
            contents = Text.of_strings(list(inner.values()))
            for part in self._read(job, np.array(list(inner)), contents, depth + 1):
                reasons = part.fields.reasons
                is_news = (reasons != Reason.MALFORMED) & ~np.isin(part.rows, read_whole)
                yield part.select((reasons == 0) | is_news)

    def _read_text(self, job: _Job, lines: dict[int, str]) -> Iterator[Part]:
        """Takes the lines that it reads out of `lines`."""
        for format in (*job.formats, *(registry.installed() if job.tries_installed else ())):
            if parse := format.from_text:
                parsed = ((row, parse(line)) for row, line in lines.items())
                if events := {row: event for row, event in parsed if event is not None}:
                    yield self._part(job, format, events)[0]
                    for row in events:
                        del lines[row]

    def _read_json(
        self, job: _Job, rows: Ints, records: Text, inner: dict[int, str]
    ) -> Generator[Part, None, Bools]:
        """Puts what envelopes hold into `inner`. Returns which records text formats should see."""
        is_too_deep = are_too_deep(records)
        if is_too_deep.any():
            yield Part(rows[is_too_deep], Fields.malformed(int(is_too_deep.sum()), Reason.TOO_DEEP))
        decoded = map(decode_object, records.only(~is_too_deep).values())
        events = {row: e for row, e in zip(rows.tolist(), decoded, strict=True) if e is not None}
        read = set(events)
        yield from self._read_adopted(job, events)
        by_names, is_lacking = self._part(job, _BY_NAMES, events if job.reads_names else {})
        lacking = by_names.rows[is_lacking].tolist() if job.reads_names else events
        inner |= {row: content for row in lacking if (content := content_of(events[row]))}
        if inner:  # Without an item of its own, it is no more than an envelope.
            is_bare = np.isin(by_names.rows, list(inner)) & (by_names.fields.item.lengths == 0)
            drop(by_names.fields.reasons, is_bare, Reason.MALFORMED)
        yield by_names
        if not lacking and len(read) == len(rows):
            return np.zeros(len(rows), np.bool_)
        return ~np.isin(rows, list(read.difference(lacking))) & ~is_too_deep

    def _read_adopted(self, job: _Job, events: dict[int, Event]) -> Iterator[Part]:
        """Takes the events that it reads out of `events`."""
        keys = set().union(*events.values())
        formats = [(each, each.from_json) for each in job.formats if each.marks & keys]
        adopted: dict[Format, dict[int, Event]] = defaultdict(dict)
        roles = find_roles(keys, self._options.fields) if formats else {}
        for row, event in list(events.items()) if formats else ():
            is_plain = job.reads_names and _speaks_for_itself(event, roles)
            for format, adopt in formats:
                is_offered = format.is_unmistakable or not is_plain
                if adopt and is_offered and format.marks & event.keys() and (own := adopt(event)):
                    adopted[format][row] = own
                    del events[row]
                    break
        for format, own_events in adopted.items():
            yield self._part(job, format, own_events)[0]

    def _part(self, job: _Job, format: Format, events: dict[int, Event]) -> tuple[Part, Bools]:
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


def _strings(rows: Ints, records: Text) -> dict[int, str]:
    lines = (record.decode("utf-8", "surrogateescape") for record in records.values())
    return dict(zip(rows.tolist(), lines, strict=True))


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
