"""The records of the repartitioned topic: many clicks each, as columns, with visitors hashed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_retention.clicks import Clicks
from stream_retention.cluster.shelf import require_known
from stream_retention.sources.kafka_records import Decoded, Records
from stream_retention.state import container

_ROW_BYTES = 24


@dataclass(frozen=True)
class _Batch:
    version: int
    columns: dict[str, Any]  # those of `Clicks`
    gaps: list[tuple[int, int]]


def encode_compact(
    clicks: Clicks, gaps: Sequence[tuple[int, int]], partitions: int, value_bytes: int
) -> Iterator[tuple[int, bytes]]:
    """Values with their partitions. Each visitor's clicks stay in order, in one partition."""
    is_kept = clicks.reasons == 0
    # Sampling reads a hash's low bits and the check for keys its high ones, so these are free.
    owners = np.where(is_kept, clicks.visitors >> 30 & 0xFFFF, np.arange(len(clicks))) % partitions
    order = np.argsort(owners.astype(np.int16), kind="stable")
    edges = owners[order].searchsorted(np.arange(partitions + 1)).tolist()
    for partition in range(partitions):
        rows = order[edges[partition] : edges[partition + 1]]
        if len(rows) or gaps:
            for value in _fitting(clicks.select(rows), gaps, value_bytes):
                yield partition, value


def _fitting(clicks: Clicks, gaps: Sequence[tuple[int, int]], value_bytes: int) -> Iterator[bytes]:
    if len(clicks) * _ROW_BYTES <= value_bytes:
        value = container.encode(_Batch(container.VERSION, _columns(clicks), list(gaps)))
        if len(value) <= value_bytes or len(clicks) < 2:
            yield value
            return
    yield from _fitting(clicks.select(slice(len(clicks) // 2)), gaps, value_bytes)
    yield from _fitting(clicks.select(slice(len(clicks) // 2, None)), (), value_bytes)


def _columns(clicks: Clicks) -> dict[str, Any]:
    """Of a dropped event, only the reason is passed on."""
    is_kept = clicks.reasons == 0
    used, codes = np.unique(clicks.items[is_kept], return_inverse=True)
    items = np.zeros(len(clicks), np.int32)
    items[is_kept] = codes
    masked = {name: getattr(clicks, name) * is_kept for name in ("times", "visitors", "pages")}
    names = [clicks.names[code] for code in used.tolist()]
    return masked | {
        "reasons": clicks.reasons,
        "items": items,
        "names": names,
        "traits": clicks.traits,
    }


def decode_compact(records: Records) -> Decoded:
    batches = [container.decode(value, _Batch) for value in records.values.values()]
    require_known(max(batch.version for batch in batches), "the repartitioned topic")
    parts = [Clicks(**batch.columns) for batch in batches]
    offsets = records.offsets.repeat([len(part) for part in parts])
    gaps = [gap for batch in batches for gap in batch.gaps]
    return Decoded(Clicks.join(parts), offsets, _ROW_BYTES, gaps)
