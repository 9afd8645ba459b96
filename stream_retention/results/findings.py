"""The few things that a period's data supports beyond chance, each with what to look at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.signals.scene import in_words
from stream_retention.signals.scores import DIP, DROP, PEAK_ENDED, SURGE, TURNOVER, scope_of
from stream_retention.signals.verdicts import Told, Verdicts
from stream_retention.sketch.store.sections import shown
from stream_retention.sketch.views.arrivals import (
    CAME_BACK,
    COMPARED,
    DIMENSIONS,
    OTHERS,
    Arrivals,
    Groups,
)
from stream_retention.sketch.views.comparison import ORIGINS
from stream_retention.web.arrivals import DIRECT, OTHER_SITE, SOURCES, UNKNOWN

MOST = 5
_MOST_ALERTS, _MOST_OF_A_DIMENSION = 3, 2
_CHANCE = 0.03  # that a site whose groups are all alike gets any finding about them
_LEAST_COMPARED, _LEAST_RATIO = 20, 1.25
_LOOK_AT = {
    DROP: "Look for a release, a broken link or errors at that time.",
    TURNOVER: "Check the visitor cookie or id first.",
    SURGE: "Look at where they come from.",
    DIP: "Look for a holiday, or a link that is gone.",
    PEAK_ENDED: "See which of its visitors stay.",
    ("entry", False): "Look at what the links to it promise, and where it leads on to.",
    ("entry", True): "See what it offers that other entry pages lack.",
    ("source", False): "Look at what it promises, and at what it costs you.",
    ("source", True): "It brings regulars, so see whether it can bring more.",
    ("device", False): "Try the site on one.",
    ("device", True): "Try the site on the others.",
}
_SOURCES = {
    DIRECT: "who came directly",
    OTHER_SITE: "from other sites",
    "social": "from social networks",
}
_SOURCES |= {"AI assistant": "from AI assistants", "search": "from search", "e-mail": "from e-mail"}


@dataclass(frozen=True, slots=True)
class Finding:
    """One sentence with its counts."""

    kind: str  # a signal, an everyday change, or "better" or "worse" for a group of newcomers
    scope: str  # site, section, item, entry, source or device
    name: str | None
    sentence: str
    look_at: str


def findings_of(verdicts: Verdicts, arrivals: Arrivals | None) -> list[Finding]:
    """Losses come first, then newcomers, and then the other changes."""
    alerts = sorted(verdicts.told_alerts, key=lambda each: (each.name != "", -each.evidence))
    losses = [_told(each) for each in alerts if each.kind in (DROP, TURNOVER)]
    changes = [each for each in alerts if each.kind == SURGE]
    changes += [each for each in verdicts.changes if scope_of(each.name) != "item"]
    of_newcomers = _of_newcomers(arrivals) if arrivals else []
    ranked = (*losses[:_MOST_ALERTS], *of_newcomers, *losses[_MOST_ALERTS:], *map(_told, changes))
    return list(ranked[:MOST])


def _told(told: Told) -> Finding:
    look_at = " ".join(filter(None, (where_it_lies(told), _LOOK_AT[told.kind])))
    return Finding(told.kind, scope_of(told.name), shown(told.name) or None, told.sentence, look_at)


def where_it_lies(told: Told) -> str:
    """Names the source or device whose return visits fell clearly more than the others'."""
    if told.kind != DROP or told.breakdown is None:
        return ""
    best, sources = (4.0, ""), len(SOURCES)  # Visits come in bursts, so the bar is high.
    for dimension, rows in (("source", slice(sources)), ("device", slice(sources, None))):
        now, before = told.breakdown[rows].T
        z = -_z_against_the_rest(now, now + before)
        if z.max() > best[0] and (name := ORIGINS[rows][top := int(z.argmax())]) != UNKNOWN:
            who = "from campaigns" if name == SOURCES[-1] else _who(dimension, name)
            counts = f"{before[top]:,.0f} to {now[top]:,.0f}"
            others = f"{before.sum() - before[top]:,.0f} to {now.sum() - now[top]:,.0f}"
            best = z.max(), f"Most of it lies with people {who} ({counts}; all others {others})."
    return best[1]


def _of_newcomers(arrivals: Arrivals) -> list[Finding]:
    pools = [_testable(groups, arrivals.weight) for groups in arrivals.groups]
    tests = sum(len(rows) for rows in pools)
    found = [
        each
        for dimension, groups, rows in zip(DIMENSIONS, arrivals.groups, pools, strict=True)
        for each in _standing_out(dimension, groups, rows, arrivals, tests)
    ]
    # Each dimension's strongest comes before any second.
    return [finding for *_, finding in sorted(found, key=lambda each: each[:2])]


def _testable(groups: Groups, weight: float) -> list[int]:
    is_large = groups.counts[:, COMPARED] >= _LEAST_COMPARED * weight
    return [
        x for x in np.flatnonzero(is_large).tolist() if groups.names[x] not in (OTHERS, UNKNOWN)
    ]


def _standing_out(
    dimension: str, groups: Groups, rows: Sequence[int], arrivals: Arrivals, tests: int
) -> Iterator[tuple[int, float, Finding]]:
    """One that is found leaves the pool, or the others would stand out from it in turn."""
    hits, size = groups.counts[:, [CAME_BACK, COMPARED]].T.copy()
    hits, size = (x * [name != UNKNOWN for name in groups.names] for x in (hits, size))
    for turn in range(_MOST_OF_A_DIMENSION if rows else 0):
        z = _z_against_the_rest(hits / arrivals.weight, size / arrivals.weight)
        own, rest = (
            hits / np.maximum(size, 1),
            (hits.sum() - hits) / np.maximum(size.sum() - size, 1),
        )
        z *= np.maximum(own, rest) >= _LEAST_RATIO * np.minimum(own, rest)
        # Of two halves, each mirrors the other. The smaller one is named.
        row = max(rows, key=lambda row: (round(abs(float(z[row])), 6), -size[row]))
        if erfc(abs(z[row]) / sqrt(2)) * tests > _CHANCE:
            return
        name, is_better = groups.names[row], bool(z[row] > 0)
        sentence = (
            f"Of {size[row]:,.0f} newcomers {_who(dimension, name)}, {'' if is_better else 'only '}"
            f"{hits[row]:,.0f} ({_percent(own[row])}) came back within {in_words(arrivals.wait)}, "
            f"against {_percent(rest[row])} of the {size.sum() - size[row]:,.0f} "
            f"{'remaining' if turn else 'others'}."
        )
        kind, look_at = "better" if is_better else "worse", _LOOK_AT[dimension, is_better]
        yield turn, -abs(z[row]), Finding(kind, dimension, name, sentence, look_at)
        hits[row] = size[row] = 0


def _z_against_the_rest(hits: Floats, size: Floats) -> Floats:
    """The signed root of each row's G-test, with Yates's correction."""
    total, all_hits = max(size.sum(), 1), hits.sum()
    share = all_hits / total
    excess = hits - size * share
    excess = np.sign(excess) * np.maximum(np.abs(excess) - 0.5, 0)
    expected = np.array([x * y for x in (size, total - size) for y in (share, 1 - share)])
    observed = expected + np.array([1, -1, -1, 1])[:, None] * excess
    logs = np.log(np.maximum(observed, 1e-12) / np.maximum(expected, 1e-12))
    z: Floats = np.sign(excess) * np.sqrt(np.maximum(2 * (observed * logs).sum(axis=0), 0))
    return z


def _who(dimension: str, name: str) -> str:
    if dimension == "source":
        return _SOURCES.get(name, f"from the campaign {name}")
    return f"who entered at {name}" if dimension == "entry" else f"on a {name}"


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.05 or share == 0 else f"{share:.1%}"
