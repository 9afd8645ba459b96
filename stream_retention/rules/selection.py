"""The rules that include and exclude events by path, host and address."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from stream_retention.compiled.arrays import Bytes
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.events.clicks import Reason, Trait, drop
from stream_retention.events.fields import Fields, has_value
from stream_retention.formats.scan.addresses import as_rows, choose_clients, lie_in
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.queries import without_queries
from stream_retention.web.paths import decode, host_of

_UNKNOWN, _WANTED, _UNWANTED = range(3)


class Selector:
    """The filter of the `--include` and `--exclude` flags.

    An event must match some include of each kind that has any, and no exclude.
    """

    def __init__(self, key: HashKey, options: ReadOptions) -> None:
        self._include, self._exclude = options.include, options.exclude
        self._keeps_host = options.keep_host
        self._trusted = as_rows(options.trusted_proxies)
        self._hosts = ValueCache(key, self._judge_host)
        self._origins = ValueCache(
            key, lambda url: self._judge_host(url) if b"://" in url else _UNKNOWN
        )

    def wants_path(self, spellings: Sequence[str]) -> bool:
        """A pattern may be written for the item's name, or for the path as it is logged."""
        if not (self._include.paths or self._exclude.paths):
            return True
        included, excluded = (
            [any(map(pattern.search, spellings)) for pattern in each.paths]
            for each in (self._include, self._exclude)
        )
        return _is_wanted(included, excluded)

    def apply(self, fields: Fields, traits: Bytes) -> None:
        if self._include.addresses.names or self._exclude.addresses.names:
            self._by_address(fields)
        if self._include.hosts or self._exclude.hosts or self._keeps_host:
            self._by_host(fields, traits)

    def _by_address(self, fields: Fields) -> None:
        clients, _ = choose_clients(fields.address, fields.forwarded, self._trusted)
        if self._include.addresses.names:
            is_outside = ~lie_in(clients, as_rows(self._include.addresses))
            drop(fields.reasons, is_outside & has_value(clients), Reason.EXCLUDED)
        if self._exclude.addresses.names:
            drop(fields.reasons, lie_in(clients, as_rows(self._exclude.addresses)), Reason.EXCLUDED)

    def _by_host(self, fields: Fields, traits: Bytes) -> None:
        verdicts = np.zeros(len(traits), np.int64)
        for cache, text in ((self._hosts, fields.host), (self._origins, fields.item)):
            verdicts += cache.of(
                without_queries(text), (verdicts == _UNKNOWN) & (fields.reasons == 0)
            )
        drop(fields.reasons, verdicts == _UNWANTED, Reason.EXCLUDED)
        traits[verdicts == _UNKNOWN] |= Trait.NO_HOST.value

    def _judge_host(self, value: bytes) -> int:
        if not (host := host_of(decode(value))):
            return _UNKNOWN
        included, excluded = (
            [fnmatchcase(host, pattern) for pattern in each.hosts]
            for each in (self._include, self._exclude)
        )
        return _WANTED if _is_wanted(included, excluded) else _UNWANTED


def _is_wanted(included: list[bool], excluded: list[bool]) -> bool:
    return (any(included) or not included) and not any(excluded)
