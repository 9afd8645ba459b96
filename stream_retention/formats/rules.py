"""From fields to clicks: who the visitor is, what the item is, and what is left out."""

import logging
from zlib import crc32

import numpy as np

from stream_retention.clicks import MAX_ITEM_BYTES, Clicks, Reason, Trait, drop
from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.formats.addresses import as_rows, choose_clients
from stream_retention.formats.distinct import Verdicts
from stream_retention.formats.fields import NO_STATUS, Fields, has_value
from stream_retention.formats.options import ReadOptions
from stream_retention.formats.queries import without_queries
from stream_retention.formats.selection import Selector
from stream_retention.web.bots import is_bot
from stream_retention.web.paths import decode, is_static, kept_query, path_of

log = logging.getLogger(__name__)

_NOT_UTF8 = (
    "some items hold bytes that are not UTF-8, and show them like %E9. For a file that was saved "
    "in a code page, `analyze` and `check` take --encoding, such as cp1252"
)
_ITEM_REASONS = (Reason.ITEM_TOO_LONG, Reason.STATIC, Reason.EXCLUDED)


class Rules:
    """Without `options`, items are taken as they are and nothing is filtered."""

    def __init__(self, key: HashKey, options: ReadOptions | None) -> None:
        self._key, self._is_verbatim = key, options is None
        self._options = options or ReadOptions(filter=False)
        self._trusted = as_rows(self._options.trusted_proxies)
        self._selector = Selector(key, self._options)
        self._names: list[str] = []
        self._items = Verdicts(self._judge_item)
        self._bots = Verdicts(is_bot)
        self._has_warned = False

    def apply(self, fields: Fields) -> Clicks:
        status = fields.status
        if self._options.filter:
            drop(fields.reasons, fields.is_other_method, Reason.METHOD)
            is_served = ((status >= 200) & (status < 300)) | (status == 304) | (status == NO_STATUS)
            drop(fields.reasons, ~is_served, Reason.STATUS)
        verdicts = self._item_verdicts(fields)
        visitors, traits = self._visitors(fields)
        is_request = (status != NO_STATUS) | has_value(fields.agent)
        items, pages = verdicts.astype(np.int32), (verdicts >> 32).astype(np.uint16) * is_request
        clicks = Clicks(fields.reasons, fields.times, visitors, items, self._names, pages, traits)
        clicks.drop_future()
        return clicks

    def _item_verdicts(self, fields: Fields) -> Ints:
        if self._items.is_full:
            self._names = []  # Clicks on their way keep the old list.
            self._items.clear()
        targets = fields.item if self._is_verbatim else without_queries(fields.item)
        drop(fields.reasons, ~has_value(targets), Reason.NO_ITEM)
        drop(fields.reasons, targets.lengths > MAX_ITEM_BYTES, Reason.ITEM_TOO_LONG)
        targets = fields.item if self._options.keep_query else targets
        verdicts = self._items.of(targets, self._key.hash_text(targets), fields.reasons == 0)
        for reason in _ITEM_REASONS:
            drop(fields.reasons, verdicts == -reason.value, reason)
        return verdicts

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

    def _visitors(self, fields: Fields) -> tuple[Ints, Bytes]:
        """The id; else the address with the agent; else the address."""
        key = self._key
        clients, traits = choose_clients(fields.address, fields.forwarded, self._trusted)
        has_id, has_agent = has_value(fields.visitor), has_value(fields.agent)
        traits |= Trait.BY_ADDRESS.value
        traits[~has_agent] |= Trait.NO_AGENT.value
        traits *= ~has_id
        self._selector.apply(fields, clients, traits)
        agents = None
        if has_agent.any():
            is_wanted = has_agent & (fields.reasons == 0)
            agents = key.hash_text(fields.agent.only(is_wanted))
            if self._options.filter:
                if self._bots.is_full:
                    self._bots.clear()
                is_listed = self._bots.of(fields.agent, agents, is_wanted) != 0
                drop(fields.reasons, is_listed, Reason.BOT)
        if has_id.all():
            return key.hash_text(fields.visitor), traits
        drop(fields.reasons, ~has_id & ~has_value(clients), Reason.NO_VISITOR)
        visitors = key.hash_text(clients)
        if agents is not None:
            visitors = np.where(has_agent, key.hash_pairs(visitors, agents), visitors)
        if has_id.any():
            visitors = np.where(has_id, key.hash_text(fields.visitor), visitors)
        return visitors, traits
