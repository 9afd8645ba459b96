"""Reads bytes as `analyze` does, without a process."""

from unittest import mock

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.events.clicks import Reason
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.parse.extraction import Envelopes, Extractor
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import ROLES
from stream_retention.readers.documents import documents_in, open_document, read_document
from stream_retention.rules.rules import Rules


def read_options(**options):
    names = {role: options.pop(f"{role}_field", None) for role in ROLES}
    return ReadOptions(fields={role: name for role, name in names.items() if name}, **options)


def read(content, block=1 << 20, is_compiled=True, **options):
    """For each event: (visitor hash, item, epoch seconds), or why it was dropped."""
    if isinstance(content, list):
        content = "\n".join(content)
    data = content.encode("utf-8", "surrogateescape") if isinstance(content, str) else content
    blocks = (data[start : start + block] for start in range(0, len(data), block))
    return events_of([open_document("test", blocks, read_options(**options))], is_compiled)


def read_file(path, **options):
    return events_of(documents_in(str(path), read_options(**options), lambda _: None))


def events_of(documents, is_compiled=True):
    return [
        Reason(reason).label if reason else (visitor, clicks.names[item], time / 1e6)
        for each in documents
        for clicks in read_document(
            each, [Rules(HashKey(1, 2), each.options)], lambda x: x, is_compiled
        )
        for reason, visitor, item, time in zip(
            *(c.tolist() for c in (clicks.reasons, clicks.visitors, clicks.items, clicks.times)),
            strict=True,
        )
    ]


def items(content, **options):
    return [event if isinstance(event, str) else event[1] for event in read(content, **options)]


def fields_of(records, is_compiled=True, **options):
    """For each event of a topic's records: its record's number, its format and all its fields."""
    text, found = Text.of_strings(records), {}
    envelopes = Envelopes(Text.of_strings(["key"] * len(records)), np.full(len(records), 7))
    parts, origins = Detector(read_options(**options), is_compiled).detect(text, envelopes, None)
    for rows, fields in parts:
        named = fields._asdict() | dict(fields.optional)
        columns = {name: each.values() for name, each in named.items() if isinstance(each, Text)}
        columns |= {name: each.tolist() for name, each in named.items() if type(each) is np.ndarray}
        for place, row in enumerate(rows.tolist()):
            own = {name: each[place] for name, each in columns.items() if each[place] != b""}
            own |= {"format": fields.format, "are_views": fields.are_views}
            is_unread = 0 < own["reasons"] <= Reason.MALFORMED
            found[row] = {
                "record": origins[row],
                **({"reasons": own["reasons"]} if is_unread else own),
            }
    return [found[row] for row in range(len(origins))]


def differences(records, **options):
    """Between the kernels and Python."""
    pairs = zip(fields_of(records, **options), fields_of(records, False, **options), strict=True)
    return [(records[a["record"]], a.items() ^ b.items()) for a, b in pairs if a != b]


def scanned_share(content, **options):
    """Of the events, those that Python does not have to read."""
    with mock.patch.object(
        Extractor, "of_values", autospec=True, side_effect=Extractor.of_values
    ) as slow:
        count = len((read if isinstance(content, str) else fields_of)(content, **options))
    return 1 - sum(call.args[2] for call in slow.call_args_list) / count
