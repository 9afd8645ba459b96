"""Judges each distinct agent, referrer and other header once."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.value_cache import ValueCache
from stream_retention.events.fields import Fields, has_value
from stream_retention.events.signs import REFERRER_MARK_SHIFT, Sign, mark_of
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.rules.origins import OwnHosts
from stream_retention.rules.queries import without_queries
from stream_retention.rules.values import agent_classes
from stream_retention.web import agents, pages, paths

# The lowest byte of a verdict on an agent. `rules.values` has the others.
ROBOT, EXCLUDED, INCLUDED, MODERN, NAMES_A_CDN, NEEDS_NO_PROOF = 1, 2, 4, 8, 16, 32

_HINTS = {
    "fetch_dest": pages.of_destination,
    "fetch_mode": pages.of_mode,
    "purpose": pages.of_purpose,
    "content_type": pages.of_content_type,
    "seen_as": pages.of_names,
}
_WELL_KNOWN = re.compile(
    r"(?:.*\.)?(?:google|bing|duckduckgo|yahoo|baidu|yandex|ecosia|naver|qwant|brave|facebook"
    r"|instagram|linkedin|reddit|twitter|x|t|youtube|pinterest|ycombinator|chatgpt|perplexity)"
    r"(?:\.[a-z]{2,3}){1,2}"
)


def _text(value: bytes) -> str:
    return value[: agents.LONGEST_AGENT].decode("utf-8", "replace")


def agent_cache(key: HashKey, options: ReadOptions) -> ValueCache:
    """A cache of the verdict on each user agent, and of the hash that it adds to a visitor."""
    policy = options.policy

    def judge_agent(value: bytes) -> int:
        agent = _text(value)
        verdict = kind_of(agent)
        is_counted = not verdict & (ROBOT | EXCLUDED)
        return verdict | agent_classes(agent) if is_counted else verdict

    def kind_of(agent: str) -> int:
        if any(pattern.search(agent) for pattern in options.exclude.agents):
            return EXCLUDED
        if any(pattern.search(agent) for pattern in options.include.agents):
            return INCLUDED | NEEDS_NO_PROOF
        if policy.knows_browsers and agents.names_only_a_cdn(agent):
            return NAMES_A_CDN
        if options.filter and policy.is_robot(agent):
            return ROBOT
        if not policy.knows_browsers:
            return 0
        if agents.loads_no_assets(agent):
            return NEEDS_NO_PROOF
        return MODERN if agents.sends_fetch_metadata(agent) else 0

    def stable(value: bytes) -> bytes:
        return agents.without_versions(_text(value)).encode()

    return ValueCache(key, judge_agent, stable if policy.normalises_visitors else bytes)


class HeaderJudge:
    """The judge of a batch's optional headers, which turns them into hints and signs."""

    def __init__(self, key: HashKey, own_hosts: OwnHosts) -> None:
        self._caches = {role: ValueCache(key, partial(_hint, of)) for role, of in _HINTS.items()}
        self._referrers = ValueCache(key, partial(_judge_referrer, own_hosts))

    def hints(self, fields: Fields) -> Ints | None:
        """None where the format has no such header."""
        found = [
            cache.of(text, has_value(text))
            for role, cache in self._caches.items()
            if (text := fields.optional.get(role))
        ]
        return np.bitwise_or.reduce(found) if found else None

    def referrers(self, fields: Fields, wanted: Bools) -> Ints | None:
        """Their signs, under what `rules.origins` makes of them."""
        text = fields.optional.get("referrer")
        return self._referrers.of(without_queries(text), wanted & has_value(text)) if text else None


def _hint(judge: Callable[[str], pages.Hint], value: bytes) -> int:
    return int(judge(_text(value)))


def _judge_referrer(own_hosts: OwnHosts, value: bytes) -> int:
    """For signs, any referrer may be the site's own, but for the well known."""
    url = paths.decode(value[:2048].strip(b'"'))
    path = (logged := paths.path_of(url)) and paths.one_name(logged)
    origin = own_hosts.judge_referrer(url, path)
    if not path:
        return origin
    if not url.startswith("/") and _WELL_KNOWN.fullmatch(paths.host_of(url) or ""):
        return origin | int(Sign.SEARCHED)
    return origin | int(Sign.HAS_REFERRER_MARK) | mark_of(path) << REFERRER_MARK_SHIFT
