"""Finds each record's format, from that record alone, and reads its fields.

`Detector._readers` lists the ways to read, in their order: first the kernels, then Python. Each
gives the parts that it read and the records that are left. A record that was read badly is left
too: a later reading replaces it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.text import Text
from stream_retention.core.units import SECOND
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import Fields
from stream_retention.formats import layouts, registry
from stream_retention.formats.parse import batches
from stream_retention.formats.parse.combined import combined_columns
from stream_retention.formats.parse.extraction import (
    Envelopes,
    Extractor,
    Surroundings,
    as_compared,
    columns_of,
)
from stream_retention.formats.plans import MAX_WRAPPERS, Planner
from stream_retention.formats.scan import templates
from stream_retention.formats.scan.access_log import may_be_misread, read_log_lines
from stream_retention.formats.scan.json_graph import JsonScanner
from stream_retention.formats.scan.nesting import are_too_deep
from stream_retention.formats.scan.trimming import JSON, MANY, TEXT, trimmed
from stream_retention.formats.spec.flattening import decode_object, encode_json
from stream_retention.formats.spec.format import BY_NAMES, Event, Format
from stream_retention.formats.spec.options import (
    JSON_FORMATS,
    LOG_FORMATS,
    MAX_RECORD_BYTES,
    TABLE_FORMATS,
    ReadOptions,
)
from stream_retention.formats.spec.plan import Plan, families_of
from stream_retention.formats.spec.wrappers import HEROKU_PREFIX, without_prefix
from stream_retention.web.paths import decode

_EARLIEST_SCANNED = 100_000 * SECOND  # A smaller number may be a spreadsheet's day.
_ByRow = dict[int, tuple[Plan, Event]]  # Events are flattened.


class Part(NamedTuple):
    """Events of one format: their rows in the batch, and their fields."""

    rows: Ints
    fields: Fields

    def select(self, chosen: Bools) -> "Part":
        return self if chosen.all() else Part(self.rows[chosen], self.fields.select(chosen))


class Detected(NamedTuple):
    """Each event is in one part. Every record gives at least one, in their order."""

    parts: list[Part]
    origins: Ints  # each event's record


class _Job(NamedTuple):
    """What is to be tried on the records of one batch, and what it has found out on the way."""

    scans: bool
    reads_names: bool
    formats: Sequence[Format]
    has_layout: bool
    envelopes: Envelopes | None
    depth: int  # how many wrappers have been taken off
    inner: dict[int, list[bytes]]  # by row, the records in one that holds many
    wheres: dict[str, dict[int, str]]  # by condition and row, the value in a JSON envelope

    def around(self, rows: Ints) -> Surroundings:
        wheres = {
            name: Text.of_strings([values.get(row, "") for row in rows.tolist()])
            for name, values in self.wheres.items()
        }
        return Surroundings(self.envelopes and self.envelopes.select(rows), wheres)


class _Unread(NamedTuple):
    """The records that no reader has taken yet."""

    rows: Ints
    records: Text
    kinds: Ints
    contents: Mapping[int, str] = {}  # by row, what a JSON envelope carries
    already_read: tuple[Ints, ...] = ()  # rows that a layout could read with their wrapper on

    def select(self, chosen: Bools) -> "_Unread":
        if chosen.all():
            return self
        rows, kinds = self.rows[chosen], self.kinds[chosen]
        return self._replace(rows=rows, records=self.records.select(chosen), kinds=kinds)

    def lines(self) -> dict[int, str]:
        texts = (record.decode("utf-8", "surrogateescape") for record in self.records.values())
        return dict(zip(self.rows.tolist(), texts, strict=True))


_Outcome = tuple[list[Part], _Unread]


class Detector:
    """Reads batches of records in any mix of formats. Without `is_compiled`, Python reads all
    that it can, which is for testing the kernels.
    """

    def __init__(self, options: ReadOptions, is_compiled: bool = True) -> None:
        self._options, self._planner = options, Planner(options)
        self._extractor = Extractor(options)
        kernels = (self._scan_json, self._read_access_log, self._scan_lines)
        self._readers = (
            *(kernels if is_compiled else [self._read_access_log]),
            self._read_json,
            self._read_text,
            self._read_unwrapped,
        )

    @cached_property
    def _json(self) -> JsonScanner:
        return JsonScanner(self._planner)

    def detect(
        self, records: Text, envelopes: Envelopes | None, layout: str | None, depth: int = 0
    ) -> Detected:
        job = self._job(envelopes, self._options.log_format or layout, depth)
        parts, count = self._parts(job, records), len(records.starts)
        if not job.inner:
            return Detected(parts, np.arange(count))
        holders = np.array(sorted(job.inner))
        parents = holders.repeat([len(job.inner[row]) for row in holders.tolist()])
        held = Text.of_bytes([each for row in holders.tolist() for each in job.inner[row]])
        inside = self.detect(held, envelopes and envelopes.select(parents), layout, depth + 1)
        return _in_place_of_holders(parts, count, inside._replace(origins=parents[inside.origins]))

    def _parts(self, job: _Job, records: Text) -> list[Part]:
        """Each record is in one part."""
        count = len(records.starts)
        is_too_large = records.lengths > MAX_RECORD_BYTES
        has_too_large = is_too_large.any()
        readable = records.only(~is_too_large) if has_too_large else records
        parts = self._read(job, np.arange(count), readable)
        if has_too_large:
            rows = np.flatnonzero(is_too_large & (records.lengths <= self._options.longest_record))
            self._split(job, rows, records.select(rows))
        if sum(len(part.rows) for part in parts) != count or not self._cover(parts, count):
            parts.insert(0, Part(np.arange(count), Fields.malformed(count)))
            owners = np.zeros(count, np.int64)
            for number, part in enumerate(parts):  # A later reading replaces an earlier one.
                owners[part.rows] = number
            parts = [part.select(owners[part.rows] == n) for n, part in enumerate(parts)]
        for part in parts if has_too_large else ():
            drop(part.fields.reasons, is_too_large[part.rows], Reason.TOO_LARGE)
        return [part for part in parts if len(part.rows)] or parts[:1]

    @staticmethod
    def _cover(parts: list[Part], count: int) -> bool:
        if len(parts) < 2:
            return bool(parts)
        return bool(np.bincount(np.concatenate([p.rows for p in parts]), minlength=count).all())

    def _job(self, envelopes: Envelopes | None, layout: str | None, depth: int) -> _Job:
        options, name = self._options, self._options.format
        if layout:
            formats = list(layouts.formats_of(layout, options))
            return _Job(False, False, formats, True, envelopes, depth, {}, {})
        formats = [] if name in TABLE_FORMATS else registry.allowed(options)
        formats += registry.installed() if name == "auto" else ()
        scans, reads_names = name in ("auto", *LOG_FORMATS), name in ("auto", *JSON_FORMATS)
        return _Job(scans, reads_names, formats, False, envelopes, depth, {}, {})

    def _read(self, job: _Job, rows: Ints, records: Text) -> list[Part]:
        may_hold_lines = job.envelopes is not None or job.depth > 0
        records, kinds = trimmed(records, may_hold_lines, self._options.is_legacy)
        parts: list[Part] = []
        unread = _Unread(rows, records, kinds)
        if (are_many := kinds == MANY).any():
            self._split(job, rows[are_many], records.select(are_many))
            unread = unread.select(~are_many)
        for reader in self._readers:
            if not len(unread.rows):
                break
            read, unread = reader(job, unread)
            parts += read
        return parts

    def _split(self, job: _Job, rows: Ints, records: Text) -> None:
        if job.depth < MAX_WRAPPERS and not self._options.is_legacy:
            values = records.only(~are_too_deep(records)).values()
            for row, record in zip(rows.tolist(), values, strict=True):
                if inner := batches.split_record(record, self._planner):
                    job.inner[row] = inner

    def _is_allowed(self, job: _Job, plan: Plan) -> bool:
        return job.reads_names if plan.format is BY_NAMES else plan.format in job.formats

    def _scan_json(self, job: _Job, unread: _Unread) -> _Outcome:
        places = np.flatnonzero(unread.kinds == JSON)
        # A layout may describe JSON too, and then comes first.
        if not len(places) or (job.has_layout and any(map(_may_be_json, job.formats))):
            return [], unread
        parts, is_left = [], np.ones(len(unread.rows), np.bool_)
        for scanned in self._json.read(unread.records, places):
            plan, places, rows = scanned.plan, scanned.rows, unread.rows[scanned.rows]
            if plan.is_envelope and job.depth < MAX_WRAPPERS:
                is_full = (content := scanned.columns["content"]).lengths > 1
                inner = job._replace(depth=job.depth + 1)
                parts += self._read(inner, rows[is_full], content.select(is_full))
                is_left[places[is_full]] = False
            elif not plan.is_envelope and self._is_allowed(job, plan):
                fields = self._extractor.of_spans(scanned, job.around(rows))
                named = partial(self._named_values, unread.records, places, None)
                part = Part(rows, fields._replace(named_values=named))
                is_final = not plan.content and not registry.installed()
                is_taken = (~self._lacks_click(plan, fields) | is_final) & (fields.times != 0)
                parts.append(part.select(is_taken))
                is_left[places[is_taken]] = False
        return parts, unread.select(is_left)

    def _read_access_log(self, job: _Job, unread: _Unread) -> _Outcome:
        is_left = unread.kinds != TEXT
        if not job.scans or is_left.all():
            return [], unread
        lines = unread.select(~is_left)
        fields = read_log_lines(lines.records, self._extractor.times, self._options.is_legacy)
        is_failed = fields.reasons == Reason.MALFORMED.value
        if not self._options.is_legacy:
            is_failed |= may_be_misread(lines.records, fields)
        is_left[~is_left] = is_failed
        if self._options.where:
            plan, columns = combined_columns(fields, self._planner)
            self._extractor.choose(plan, fields, {**job.around(lines.rows).wheres, **columns})
        named = partial(_whole_line, lines.records)
        part = Part(lines.rows, fields._replace(named_values=named))
        return [part.select(fields.reasons != Reason.MALFORMED.value)], unread.select(is_left)

    def _scan_lines(self, job: _Job, unread: _Unread) -> _Outcome:
        is_left, parts = np.ones(len(unread.rows), np.bool_), []
        places = np.flatnonzero((unread.kinds == TEXT) | job.has_layout)
        for format, template in ((f, each) for f in job.formats for each in f.templates):
            if not len(places):
                break
            plan = self._planner.of_names(templates.names_of(template), format)
            lines = unread.records.select(places)
            scanned, outcomes = templates.scan_lines(template, plan, lines)
            fitting, places = places[scanned.rows], places[outcomes == templates.NO_FIT]
            if not len(fitting):
                continue
            fields = self._extractor.of_spans(scanned, job.around(unread.rows[fitting]))
            named = partial(self._named_values, unread.records, fitting, format.from_text)
            is_taken = fields.times >= _EARLIEST_SCANNED
            if job.has_layout:  # It may take a wrapper for its first field.
                first = template.slots[0].name if not template.start else ""
                has_time = first == "time_iso8601" or (
                    plan.is_table and (first,) == plan.roles["time"]
                )
                lines = unread.records.select(fitting)
                is_taken &= ~templates.may_have_prefix(lines, has_time)
                is_taken &= unread.kinds[fitting] == TEXT if not _may_be_json(format) else True
            parts.append(
                Part(unread.rows[fitting], fields._replace(named_values=named)).select(is_taken)
            )
            is_left[fitting[is_taken]] = False
        return parts, unread.select(is_left)

    def _read_json(self, job: _Job, unread: _Unread) -> _Outcome:
        is_json = unread.kinds == JSON
        if not is_json.any():
            return [], unread
        rows, records, *_ = unread.select(is_json)
        is_too_deep = are_too_deep(records)
        parts, done = [], [rows[is_too_deep]]
        if count := int(is_too_deep.sum()):
            parts.append(Part(rows[is_too_deep], Fields.malformed(count, Reason.TOO_DEEP)))
        contents: dict[int, str] = {}
        for plan, events in _by_family(self._decoded(job, rows, records.only(~is_too_deep))):
            own, is_lacking = np.fromiter(events, np.int64), np.ones(len(events), np.bool_)
            is_allowed = self._is_allowed(job, plan)
            if is_allowed:
                parts.append(self._part(job, plan, events))
                is_lacking = self._lacks_click(plan, parts[-1].fields)
            found = _contents_of(job, plan, {row: events[row] for row in own[is_lacking].tolist()})
            if found and is_allowed:  # Without an item of its own, it is no more than an envelope.
                is_bare = np.isin(own, list(found)) & (parts[-1].fields.item.lengths == 0)
                drop(parts[-1].fields.reasons, is_bare, Reason.MALFORMED)
            contents |= found
            done.append(own[~is_lacking])
        done.append(np.fromiter(job.inner, np.int64))
        is_left = ~np.isin(unread.rows, np.concatenate(done))
        return parts, unread.select(is_left)._replace(contents=contents)

    def _decoded(self, job: _Job, rows: Ints, records: Text) -> _ByRow:
        """Records that hold many are put aside."""
        events = {}
        may_split = job.depth < MAX_WRAPPERS and not self._options.is_legacy
        for row, record in zip(rows.tolist(), records.values(), strict=True):
            inner = []
            if (event := decode_object(record)) is None:
                inner = batches.split_record(record, self._planner) if may_split else []
            else:
                values = self._planner.flatten(event)
                plan = self._planner.of_event(values)
                if may_split and plan.may_hold_many:
                    inner = batches.split_object(event, self._planner)
                if not inner:
                    events[row] = plan, values
            if inner:
                job.inner[row] = inner
        return events

    def _lacks_click(self, plan: Plan, fields: Fields) -> Bools:
        """Which events name no item or no visitor of their own, and are in no known format."""
        if plan.format is not BY_NAMES:
            return np.zeros(len(fields.times), np.bool_)
        who = fields.address.lengths + fields.visitor.lengths * (not plan.may_use_key)
        who += fields.forwarded.lengths * (not self._options.is_legacy)
        is_lacking: Bools = (who == 0) | (fields.item.lengths == 0)
        return is_lacking

    def _read_text(self, job: _Job, unread: _Unread) -> _Outcome:
        parts, lines, planner = [], unread.lines(), self._planner
        texts = {row: lines[row] for row in unread.rows[unread.kinds == TEXT].tolist()}
        for format, parse in ((each, each.from_text) for each in job.formats if each.from_text):
            is_built_in = format in registry.built_in()
            offered = texts if is_built_in else lines
            parsed = ((row, parse(line)) for row, line in offered.items() if format.sign in line)
            events = {row: event for row, event in parsed if event is not None}
            if planner.has_choices or not (is_built_in or format.templates):  # Else they are flat.
                events = {row: planner.flatten(event) for row, event in events.items()}
            planned = {row: (planner.of_event(e, format), e) for row, e in events.items()}
            parts += [self._part(job, *family) for family in _by_family(planned)]
            for row in events:
                del lines[row]
                texts.pop(row, None)
        if job.has_layout:  # It may take a wrapper for its first field, so both ways are tried.
            already_read = tuple(part.rows[part.fields.reasons == 0] for part in parts)
            return parts, unread._replace(already_read=already_read)
        return parts, unread.select(np.isin(unread.rows, list(lines)))

    def _read_unwrapped(self, job: _Job, unread: _Unread) -> _Outcome:
        """Takes off one envelope or prefix, and tries all readers on what was inside."""
        is_legacy, lines = self._options.is_legacy, unread.lines()
        inner = {
            row: content
            for row, line in lines.items()
            if (content := without_prefix(line, is_legacy) or unread.contents.get(row))
        }
        if not inner or job.depth >= MAX_WRAPPERS:
            return [], unread
        rows, contents = np.array(list(inner)), Text.of_strings(list(inner.values()))
        already_read = np.concatenate([rows[:0], *unread.already_read])
        # An application's output in a drain is no view, unless it turns out to name an item.
        may_be_drain = not is_legacy and any(each.name == "heroku" for each in job.formats)
        printed = rows[[may_be_drain and bool(HEROKU_PREFIX.match(lines[row])) for row in inner]]
        parts = []
        if len(printed):
            parts.append(Part(printed, Fields.malformed(len(printed), Reason.NOT_A_VIEW)))
        for part in self._read(job._replace(depth=job.depth + 1), rows, contents):
            reasons = part.fields.reasons
            is_news = (reasons != Reason.MALFORMED) & ~np.isin(part.rows, already_read)
            is_chatter = np.isin(part.rows, printed) & (part.fields.item.lengths == 0)
            parts.append(part.select(((reasons == 0) | is_news) & ~is_chatter))
        return parts, unread.select(~np.isin(unread.rows, rows))

    def _part(self, job: _Job, plan: Plan, by_row: _ByRow) -> Part:
        rows, (plans, events) = np.fromiter(by_row, np.int64), zip(*by_row.values(), strict=True)
        columns = columns_of(plan, plans, events)
        fields = self._extractor.of_values(plan, len(rows), columns, job.around(rows))
        return Part(rows, fields._replace(named_values=events.__getitem__))

    def _named_values(
        self, records: Text, places: Ints, parse: Callable[[str], Event | None] | None, row: int
    ) -> Mapping[str, Any]:
        (record,) = records.select(places[row : row + 1]).values()
        return self._planner.flatten(
            (parse(decode(record)) if parse else decode_object(record)) or {}
        )


def _by_family(events: _ByRow) -> Iterator[tuple[Plan, _ByRow]]:
    for plan, members in families_of(dict.fromkeys(own for own, _ in events.values())).items():
        yield plan, {row: pair for row, pair in events.items() if pair[0] in members}


def _contents_of(job: _Job, plan: Plan, envelopes: _ByRow) -> dict[int, str]:
    """Also notes what the envelopes hold for `--where`."""
    contents = {}
    for row, (_, event) in envelopes.items():
        found = (event[path] for path in plan.content if type(event[path]) in (str, list))
        if content := next(filter(None, found), None):
            contents[row] = content if type(content) is str else decode(encode_json(content))
    if contents and plan.conditions:
        columns = columns_of(plan, *zip(*envelopes.values(), strict=True))
        for name in filter(str.isdecimal, columns):
            values = zip(envelopes, map(as_compared, columns[name]), strict=True)
            job.wheres.setdefault(name, {}).update(values)
    return contents


def _in_place_of_holders(parts: list[Part], count: int, inside: Detected) -> Detected:
    """A record in which nothing can be read, like a stack trace, stays one event."""
    is_holder = np.zeros(count, np.bool_)
    for rows, fields in inside.parts:
        is_holder[inside.origins[rows[fields.reasons != Reason.MALFORMED.value]]] = True
    origins = np.concatenate([np.arange(count), inside.origins])
    is_kept = np.concatenate([~is_holder, is_holder[inside.origins]])
    order = np.flatnonzero(is_kept)[np.argsort(origins[is_kept], kind="stable")]
    places = np.zeros(len(origins), np.int64)
    places[order] = np.arange(len(order))
    every = (*parts, *(Part(rows + count, fields) for rows, fields in inside.parts))
    kept = (part.select(is_kept[part.rows]) for part in every)
    return Detected([Part(places[rows], f) for rows, f in kept if len(rows)], origins[order])


def _may_be_json(format: Format) -> bool:
    return not format.templates or format.templates[0].start.startswith("{")


def _whole_line(lines: Text, row: int) -> Mapping[str, Any]:
    """A line that names no fields is one value, with an empty name."""
    return {"": decode(lines.select(np.array([row])).values()[0])}
