"""From fields to clicks: who the visitor is, what the item is, and what is left out."""

import logging
from zlib import crc32

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.events.clicks import MAX_ITEM_BYTES, Clicks, Reason, latest_time
from stream_retention.events.fields import Fields
from stream_retention.formats.scan.addresses import as_rows
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.kernels import Switches, look_up, make_clicks
from stream_retention.rules.selection import Selector
from stream_retention.web.bots import is_bot
from stream_retention.web.paths import decode, is_static, kept_query, path_of

log = logging.getLogger(__name__)

_NOT_UTF8 = (
    "some items hold bytes that are not UTF-8, and show them like %E9. For a file that was saved "
    "in a code page, `analyze` and `check` take --encoding, such as cp1252"
)


class Rules:
    """Without `options`, items are taken as they are and nothing is filtered."""

    def __init__(self, key: HashKey, options: ReadOptions | None) -> None:
        self._key, self._is_verbatim = key, options is None
        self._options = options or ReadOptions(filter=False)
        self._trusted = as_rows(self._options.trusted_proxies)
        self._selector = Selector(key, self._options)
        self._names: list[str] = []
        self._items = ValueCache(key, self._judge_item)
        self._agents = ValueCache(key, is_bot if self._options.filter else None, with_hashes=True)
        self._switches = Switches(
            self._options.filter, self._is_verbatim, bool(self._options.keep_query)
        )
        self._has_warned = False

    def apply(self, fields: Fields) -> Clicks:
        if self._items.is_full:
            self._names = []  # Clicks on their way keep the old list.
            self._items.clear()
        if self._agents.is_full:
            self._agents.clear()
        address, forwarded = fields.address.beside(fields.forwarded)
        fields, rows = fields._replace(address=address, forwarded=forwarded), len(fields.times)
        columns = fields[1:]  # Kernels take no strings.
        entries = np.empty((3, rows), np.int64)
        with (
            self._items.entering(fields.item) as items,
            self._agents.entering(fields.agent) as agents,
        ):
            look_up(columns, self._switches, items, agents, entries)

        visitors, codes = np.empty(rows, np.int64), np.empty(rows, np.int32)
        pages, traits = np.empty(rows, np.uint16), np.empty(rows, np.uint8)
        known, settings = (items.arena, agents.arena), (self._key, self._trusted, latest_time())
        make_clicks(columns, entries, known, settings, (visitors, codes, pages, traits))
        self._selector.apply(fields, traits)
        return Clicks(fields.reasons, fields.times, visitors, codes, self._names, pages, traits)

    def _judge_item(self, target: bytes) -> int:
        """The page's checksum over the item's place in the names, or a reason with a minus."""
        options = self._options
        name = whole = decode(target)
        if not self._is_verbatim:
            if not (self._has_warned or target.isascii() or whole.encode() == target):
                log.warning(_NOT_UTF8)
                self._has_warned = True
            path = path_of(whole)
            if path and options.filter and is_static(path):
                return -Reason.STATIC
            name = path or whole
            if not self._selector.wants_path(name):
                return -Reason.EXCLUDED
            if path and options.keep_query:
                name += kept_query(whole, options.keep_query)
                if len(name.encode()) > MAX_ITEM_BYTES:
                    return -Reason.ITEM_TOO_LONG
        page = crc32(name.encode()) % 0xFFFF + 1
        for rule in options.item_rules:
            if match := rule.pattern.search(name):
                name = match.expand(rule.name) or name
                break
        self._names.append(name)
        return page << 32 | len(self._names) - 1
