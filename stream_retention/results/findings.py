"""The few things that a period's data supports beyond chance, each with what to look at."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import erfc, sqrt

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.events.dimensions import ARRIVALS, BREAKDOWN, Dimension, breakdown_rows, shown
from stream_retention.signals.scores import DIP, DROP, PEAK_ENDED, SURGE, TURNOVER, scope_of
from stream_retention.signals.verdicts import Explanation, Verdicts
from stream_retention.signals.window_pair import in_words
from stream_retention.sketch.views.arrivals import (
    CAME_BACK,
    COMPARED,
    OTHERS,
    Arrivals,
    Groups,
)
from stream_retention.web.arrivals import UNKNOWN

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
}
_CLEARLY = 4.0  # a z for where a loss lies. Visits come in bursts, so the bar is high.


@dataclass(frozen=True, slots=True)
class Finding:
    """One sentence with its counts."""

    kind: str  # a signal, an everyday change, or "better" or "worse" for a group of newcomers
    scope: str  # site, section, item, or the name of a dimension
    name: str | None
    sentence: str
    look_at: str


def findings_of(verdicts: Verdicts, arrivals: Arrivals | None) -> list[Finding]:
    """Losses come first, then newcomers, and then the other changes."""
    alerts = sorted(verdicts.explained_alerts, key=lambda each: (each.name != "", -each.evidence))
    losses = [_finding_of(each) for each in alerts if each.kind in (DROP, TURNOVER)]
    changes = [each for each in alerts if each.kind == SURGE]
    changes += [each for each in verdicts.changes if scope_of(each.name) != "item"]
    of_newcomers = _of_newcomers(arrivals) if arrivals else []
    ranked = (
        *losses[:_MOST_ALERTS],
        *of_newcomers,
        *losses[_MOST_ALERTS:],
        *map(_finding_of, changes),
    )
    return list(ranked[:MOST])


def _finding_of(explanation: Explanation) -> Finding:
    look_at = " ".join(filter(None, (where_it_lies(explanation), _LOOK_AT[explanation.kind])))
    return Finding(
        explanation.kind,
        scope_of(explanation.name),
        shown(explanation.name) or None,
        explanation.sentence,
        look_at,
    )


def where_it_lies(explanation: Explanation) -> str:
    """Names the group whose return visits fell clearly more than the others' of its dimension."""
    if explanation.kind != DROP or explanation.breakdown is None:
        return ""
    best_z, sentence = _CLEARLY, ""
    for rows in breakdown_rows().values():
        now, before = explanation.breakdown[rows].T
        z = -_z_against_the_rest(now, now + before)
        top = int(z.argmax())
        dimension, group = BREAKDOWN[rows[top]]
        if z[top] > best_z and group != UNKNOWN:
            own = f"{before[top]:,.0f} to {now[top]:,.0f}"
            others = f"{before.sum() - before[top]:,.0f} to {now.sum() - now[top]:,.0f}"
            who = dimension.who(group)
            best_z = z[top]
            sentence = f"Most of it lies with people {who} ({own}; all others {others})."
    return sentence


def _of_newcomers(arrivals: Arrivals) -> list[Finding]:
    pools = [_testable(arrivals.of(each.name), arrivals.weight) for each in ARRIVALS]
    tests = sum(len(rows) for rows in pools)
    found = [
        each
        for dimension, rows in zip(ARRIVALS, pools, strict=True)
        for each in _standing_out(dimension, rows, arrivals, tests)
    ]
    # Each dimension's strongest comes before any second.
    return [finding for *_, finding in sorted(found, key=lambda each: each[:2])]


def _testable(groups: Groups, weight: float) -> list[int]:
    is_large = groups.counts[:, COMPARED] >= _LEAST_COMPARED * weight
    return [
        x for x in np.flatnonzero(is_large).tolist() if groups.names[x] not in (OTHERS, UNKNOWN)
    ]


def _standing_out(
    dimension: Dimension, rows: Sequence[int], arrivals: Arrivals, tests: int
) -> Iterator[tuple[int, float, Finding]]:
    """The groups that differ from the rest, each with its turn and its strength, to sort by.

    One that is found leaves the pool, or the others would stand out from it in turn.
    """
    groups = arrivals.of(dimension.name)
    is_known = np.array([name != UNKNOWN for name in groups.names], np.bool_)
    hits = np.where(is_known, groups.counts[:, CAME_BACK], 0)
    size = np.where(is_known, groups.counts[:, COMPARED], 0)
    for turn in range(_MOST_OF_A_DIMENSION if rows else 0):
        own = hits / np.maximum(size, 1)
        rest = (hits.sum() - hits) / np.maximum(size.sum() - size, 1)
        matters = np.maximum(own, rest) >= _LEAST_RATIO * np.minimum(own, rest)
        z = np.where(
            matters, _z_against_the_rest(hits / arrivals.weight, size / arrivals.weight), 0
        )
        # Of two halves, each mirrors the other. The smaller one is named.
        row = max(rows, key=lambda row: (round(abs(float(z[row])), 6), -size[row]))
        if erfc(abs(z[row]) / sqrt(2)) * tests > _CHANCE:
            return
        name, is_better = groups.names[row], bool(z[row] > 0)
        sentence = (
            f"Of {size[row]:,.0f} newcomers {dimension.who(name)}, {'' if is_better else 'only '}"
            f"{hits[row]:,.0f} ({_percent(own[row])}) came back within {in_words(arrivals.wait)}, "
            f"against {_percent(rest[row])} of the {size.sum() - size[row]:,.0f} "
            f"{'remaining' if turn else 'others'}."
        )
        finding = Finding(
            kind="better" if is_better else "worse",
            scope=dimension.name,
            name=name,
            sentence=sentence,
            look_at=dimension.wording.if_better if is_better else dimension.wording.if_worse,
        )
        yield turn, -abs(z[row]), finding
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


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.05 or share == 0 else f"{share:.1%}"
