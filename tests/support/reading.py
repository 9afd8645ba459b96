"""Reads bytes as `analyze` does, without a process."""

from stream_retention.compiled.hashing import HashKey
from stream_retention.events.clicks import Reason
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import ROLES
from stream_retention.readers.documents import read_document
from stream_retention.rules.rules import Rules


def read_options(**options):
    names = {role: options.pop(f"{role}_field", None) for role in ROLES}
    return ReadOptions(fields={role: name for role, name in names.items() if name}, **options)


def read(content, block=1 << 20, **options):
    """For each event: (visitor hash, item, epoch seconds), or why it was dropped."""
    if isinstance(content, list):
        content = "\n".join(content)
    data = content.encode("utf-8", "surrogateescape") if isinstance(content, str) else content
    blocks = (data[start : start + block] for start in range(0, len(data), block))
    options = read_options(**options)
    return [
        Reason(reason).label if reason else (visitor, clicks.names[item], time / 1e6)
        for clicks in read_document(
            "test", blocks, [Rules(HashKey(1, 2), options)], options, lambda x: x
        )
        for reason, visitor, item, time in zip(
            *(c.tolist() for c in (clicks.reasons, clicks.visitors, clicks.items, clicks.times)),
            strict=True,
        )
    ]


def items(content, **options):
    return [event if isinstance(event, str) else event[1] for event in read(content, **options)]
