"""The two passes of the rules over a batch. Between them, Python judges new items and agents."""

from typing import Any, NamedTuple

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.hashing import HashKey, hash_pair, hash_span
from stream_retention.compiled.intrinsics import prefetch_row
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.value_cache import (
    KEYED_HASH,
    VERDICT,
    Entries,
    enter,
    enter_hashed,
    prefetch_entry,
    quick_hash,
)
from stream_retention.events.clicks import MAX_ITEM_BYTES, Reason, Trait
from stream_retention.events.fields import NO_STATUS
from stream_retention.formats.scan.addresses import client_of
from stream_retention.rules.queries import query_start

_NO_VISITOR, _NO_ITEM, _TOO_LONG, _METHOD, _STATUS, _BOT, _FUTURE = (
    int(Reason[name])
    for name in "NO_VISITOR NO_ITEM ITEM_TOO_LONG METHOD STATUS BOT FUTURE".split()
)
_BY_ADDRESS, _NO_AGENT = int(Trait.BY_ADDRESS), int(Trait.NO_AGENT)
_ITEM, _AGENT, _ITEM_END = range(3)
_GROUP = 16

Columns = tuple[Any, ...]  # those of `Fields`


class Switches(NamedTuple):
    """The options that the kernels need."""

    filters: bool
    is_verbatim: bool
    keeps_query: bool


@kernel
def _has_value(data: Bytes, start: int, end: int) -> bool:
    return end - start > 1 or (end > start and data[start] != ord("-"))


@kernel
def _first(reason: int, other: int) -> int:
    return other if reason == 0 or other < reason else reason


@kernel
def _screen(columns: Columns, switches: Switches, row: int) -> int:
    """Drops the row if that needs no verdict. Returns where its item ends."""
    reasons, _, statuses, is_other_method, _, item, _, _, _, _ = columns
    reason, status = int(reasons[row]), statuses[row]
    if switches.filters and is_other_method[row]:
        reason = _first(reason, _METHOD)
    if switches.filters and not (200 <= status < 300 or status == 304 or status == NO_STATUS):
        reason = _first(reason, _STATUS)
    start, end = item.starts[row], item.ends[row]
    # Without their queries, few rows are a new value.
    cut = end if switches.is_verbatim else query_start(item.data, start, end)
    if not _has_value(item.data, start, cut):
        reason = _first(reason, _NO_ITEM)
    if cut - start > MAX_ITEM_BYTES:
        reason = _first(reason, _TOO_LONG)
    reasons[row] = reason
    return int(end if switches.keeps_query else cut)


@kernel
def look_up(
    columns: Columns, switches: Switches, items: Entries, agents: Entries, entries: Ints
) -> None:
    """Finds the entries of items and agents, in three steps for a few rows at a time. Each step
    starts loading what the next one needs.
    """
    reasons, _, _, _, _, item, _, agent, _, _ = columns
    hashes, item_ends = entries[_ITEM], entries[_ITEM_END]
    for first in range(0, len(reasons), _GROUP):
        last = min(first + _GROUP, len(reasons))
        for row in range(first, last):
            prefetch_row(agent.data, agent.starts[row])
            prefetch_row(agent.data, agent.ends[row])
            item_ends[row] = _screen(columns, switches, row)
            hashes[row] = quick_hash(items, item.data, item.starts[row], item_ends[row])
        for row in range(first, last):
            prefetch_entry(items, hashes[row])
            prefetch_row(item.data, item.starts[min(row + _GROUP, len(reasons) - 1)])
            start, end = agent.starts[row], agent.ends[row]
            has_agent = reasons[row] == 0 and _has_value(agent.data, start, end)
            entries[_AGENT, row] = enter(agents, agent.data, start, end) if has_agent else 0
        for row in range(first, last):
            start, end, hashed = item.starts[row], item_ends[row], hashes[row]
            is_wanted = reasons[row] == 0
            entries[_ITEM, row] = (
                enter_hashed(items, item.data, start, end, hashed) if is_wanted else 0
            )


@kernel
def make_clicks(
    columns: Columns,
    entries: Ints,
    arenas: tuple[Ints, Ints],
    settings: tuple[HashKey, Ints, int],
    clicks: Columns,
) -> None:
    """The visitor is the id; else the address with the agent; else the address."""
    reasons, times, statuses, _, visitor, _, address, _, forwarded, _ = columns
    key, trusted, latest = settings
    visitors, items, pages, all_traits = clicks
    for row in range(len(reasons)):
        ahead = min(row + _GROUP, len(reasons) - 1)
        prefetch_row(arenas[_ITEM], entries[_ITEM, ahead])
        prefetch_row(address.data, address.starts[ahead])
        reason, agent = int(reasons[row]), entries[_AGENT, row]
        verdict = arenas[_ITEM][entries[_ITEM, row] + VERDICT]
        if verdict < 0:
            reason, verdict = -verdict, 0
        elif arenas[_AGENT][agent + VERDICT] != 0:
            reason = _BOT
        elif reason == 0 and times[row] > latest:
            reason = _FUTURE
        data, start, end, traits = visitor.data, visitor.starts[row], visitor.ends[row], 0
        if not _has_value(data, start, end):
            data, peer = address.data, (address.starts[row], address.ends[row])
            chain = forwarded.starts[row], forwarded.ends[row]
            start, end, traits = client_of(data, peer, chain, trusted)
            traits |= _BY_ADDRESS | _NO_AGENT * (agent == 0)
            if not _has_value(data, start, end):
                reason = _first(reason, _NO_VISITOR)
        hashed = hash_span(key, data, start, end)
        if traits != 0 and agent != 0:
            hashed = hash_pair(key, hashed, arenas[_AGENT][agent + KEYED_HASH])
        is_request = statuses[row] != NO_STATUS or agent != 0
        reasons[row], visitors[row], all_traits[row] = reason, hashed, traits
        items[row], pages[row] = verdict & 0xFFFFFFFF, (verdict >> 32) * is_request
