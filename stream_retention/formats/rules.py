"""From fields to clicks: who the visitor is, what the item is, and what is left out."""

import numpy as np

from stream_retention.clicks import MAX_ITEM_BYTES, Clicks, Reason, drop
from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.formats.addresses import without_ports
from stream_retention.formats.bots import is_bot
from stream_retention.formats.distinct import Verdicts
from stream_retention.formats.fields import Fields
from stream_retention.formats.item_names import decode, is_static, path_of, without_queries
from stream_retention.formats.options import ReadOptions


def has_value(text: Text) -> Bools:
    """Logs write "-" for nothing."""
    lengths = text.lengths
    present: Bools = lengths > 0
    single = np.flatnonzero(lengths == 1)
    present[single] = text.data[text.starts[single]] != ord("-")
    return present


class Rules:
    """Without `options`, items are taken as they are and nothing is filtered."""

    def __init__(self, key: HashKey, options: ReadOptions | None) -> None:
        self._key, self._options = key, options
        self._names: list[str] = []
        self._items = Verdicts(self._judge_item)
        self._bots = Verdicts(is_bot)

    def apply(self, fields: Fields) -> Clicks:
        items = self._item_codes(fields)
        clicks = Clicks(fields.reasons, fields.times, self._visitors(fields), items, self._names)
        clicks.drop_future()
        return clicks

    def _item_codes(self, fields: Fields) -> Codes:
        if self._items.is_full:  # Clicks on their way keep the old list.
            self._names, self._items = [], Verdicts(self._judge_item)
        targets = without_queries(fields.item) if self._options else fields.item
        drop(fields.reasons, ~has_value(targets), Reason.NO_ITEM)
        drop(fields.reasons, targets.lengths > MAX_ITEM_BYTES, Reason.ITEM_TOO_LONG)
        codes = self._items.of(targets, self._key.hash_text(targets), fields.reasons == 0)
        drop(fields.reasons, codes < 0, Reason.STATIC)
        return codes.astype(np.int32)

    def _judge_item(self, target: bytes) -> int:
        """The item's place in the names, or −1 for a static asset."""
        name = decode(target)
        if self._options:
            if path := path_of(name):
                if self._options.filter and is_static(path):
                    return -1
                name = path
            for rule in self._options.item_rules:
                if match := rule.pattern.search(name):
                    name = match.expand(rule.name) or name
                    break
        self._names.append(name)
        return len(self._names) - 1

    def _visitors(self, fields: Fields) -> Ints:
        """The id; else the address with the agent; else the address."""
        key = self._key
        has_id, has_agent = has_value(fields.visitor), has_value(fields.agent)
        agents = None
        if has_agent.any():
            is_wanted = has_agent & (fields.reasons == 0)
            agents = key.hash_text(fields.agent.only(is_wanted))
            if self._options and self._options.filter:
                self._bots = Verdicts(is_bot) if self._bots.is_full else self._bots
                drop(
                    fields.reasons, self._bots.of(fields.agent, agents, is_wanted) != 0, Reason.BOT
                )
        if has_id.all():
            return key.hash_text(fields.visitor)
        drop(fields.reasons, ~has_id & ~has_value(fields.address), Reason.NO_VISITOR)
        visitors = key.hash_text(without_ports(fields.address))
        if agents is not None:
            visitors = np.where(has_agent, key.hash_pairs(visitors, agents), visitors)
        return (
            np.where(has_id, key.hash_text(fields.visitor), visitors) if has_id.any() else visitors
        )
