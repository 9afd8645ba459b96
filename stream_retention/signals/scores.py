"""What every signal gives, and the one bar that all must pass."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats

DROP, SURGE, OUTLIER, MISFIT = SIGNALS = (
    "retention_drop",
    "one_time_surge",
    "one_time_outlier",
    "model_misfit",
)
UNFILLED, GAP, FEW_ITEMS = SILENCES = ("unfilled", "gap", "few_items")
SITE_NAME = ""

EVIDENCE_TO_FIRE = 3.0
Z_TO_HOLD = 2.0
# Up to this many items share the same bar. Past it, the site's false alerts stay level.
_ITEMS_ALLOWED_FOR = 100


class Scores(NamedTuple):
    """One signal, for the items that it could judge."""

    names: list[str]
    effect: Floats
    evidence: Floats
    fires: Bools
    holds: Bools  # what keeps an alert on: less than it takes to fire


def evidence_of(z: Floats, looks: Floats | float, items: int) -> Floats:
    """Standard errors, less what chance gives over so many looks and items.

    A normal tail falls like exp(−z²/2), so this is Bonferroni's correction on the scale of z.
    """
    tests = looks * max(items / _ITEMS_ALLOWED_FOR, 1)
    evidence: Floats = np.sqrt(np.maximum(np.maximum(z, 0) ** 2 - 2 * np.log(tests), 0))
    return evidence


def scores_of(
    names: list[str], z: Floats, evidence: Floats, effect: Floats, least: float
) -> Scores:
    """Each row has several tests. It shows the largest effect that fires, or else the strongest."""
    fires = (effect >= least) & (evidence >= EVIDENCE_TO_FIRE)
    fires |= (effect >= least * 2 / 3) & (evidence >= 2 * EVIDENCE_TO_FIRE)
    best = np.argmax(np.where(fires, 1e6 + effect, evidence + z * 1e-6), axis=1)
    rows = np.arange(len(names))
    return Scores(
        names,
        effect[rows, best],
        evidence[rows, best],
        fires.sum(axis=1) > 0,
        np.any((effect >= least / 3) & (z >= Z_TO_HOLD), axis=1),
    )
