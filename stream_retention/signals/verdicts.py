"""All signals of one window at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools
from stream_retention.model.fitting import Figures
from stream_retention.model.histograms import Histograms
from stream_retention.signals.changes import judge_changes, open_spans
from stream_retention.signals.latches import Latches
from stream_retention.signals.scores import (
    DROP,
    FEW_ITEMS,
    GAP,
    MISFIT,
    OUTLIER,
    SIGNALS,
    SURGE,
    UNFILLED,
    Scores,
)
from stream_retention.signals.shapes import judge_shapes
from stream_retention.sketch.views.readings import SignalInput

# Of a span. A calendar period has its holidays, and no later look to wait for.
_MOST_MISSING, _MOST_MISSING_OF_A_PERIOD = 0.05, 0.25


class Verdict(NamedTuple):
    """One signal for one item."""

    signal: str
    is_on: bool
    effect: float
    evidence: float


@dataclass(frozen=True)
class Verdicts:
    """Each signal's scores with which of them are on, or why it is silent."""

    judged: Mapping[str, tuple[Scores, Bools]] = field(default_factory=dict)
    silenced: Mapping[str, str] = field(default_factory=dict)  # by signal, why

    @cached_property
    def _rows(self) -> dict[str, dict[str, int]]:
        return {
            signal: {name: row for row, name in enumerate(scores.names)}
            for signal, (scores, _) in self.judged.items()
        }

    @cached_property
    def alerts(self) -> dict[str, list[str]]:
        """By item, the signals that are on."""
        alerts: dict[str, list[str]] = {}
        for signal, (scores, is_on) in self.judged.items():
            for row in np.flatnonzero(is_on).tolist():
                alerts.setdefault(scores.names[row], []).append(signal)
        return alerts

    def of(self, name: str) -> list[Verdict]:
        return [
            Verdict(
                signal, bool(is_on[row]), float(scores.effect[row]), float(scores.evidence[row])
            )
            for signal, (scores, is_on) in self.judged.items()
            if (row := self._rows[signal].get(name)) is not None
        ]


def judge(
    names: list[str],
    sample: Histograms,
    figures: Figures,
    watch: SignalInput,
    latches: Latches,
    limit: int,
) -> Verdicts:
    scores: dict[str, Scores] = {}
    most_missing = _MOST_MISSING if watch.is_sliding else _MOST_MISSING_OF_A_PERIOD
    shape_silence = UNFILLED if watch.filled < 1 - _MOST_MISSING else None
    change_silence: str | None = UNFILLED
    if comparison := watch.comparison:
        is_open = open_spans(comparison, watch.length, most_missing)
        is_open[:-1] &= watch.is_sliding
        change_silence = None if is_open.any() else GAP
        if is_open.any():
            scores |= judge_changes(comparison, is_open)
    if not shape_silence and watch.missing > most_missing:
        shape_silence = GAP
    if not shape_silence:
        scores |= judge_shapes(names, sample, figures, limit)
    reasons = {
        DROP: change_silence,
        SURGE: change_silence,
        OUTLIER: shape_silence or FEW_ITEMS,
        MISFIT: shape_silence,
    }
    judged = {
        signal: (
            scores[signal],
            latches.update(signal, scores[signal], watch.end, watch.length // 7),
        )
        for signal in SIGNALS
        if signal in scores
    }
    return Verdicts(judged, {s: str(reason) for s, reason in reasons.items() if s not in scores})
