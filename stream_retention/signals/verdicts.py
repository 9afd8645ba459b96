"""All signals of one window at one moment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats, Ints
from stream_retention.model.fitting import Figures
from stream_retention.model.result import limit_of
from stream_retention.signals.drops import judge_drops
from stream_retention.signals.latches import Latches
from stream_retention.signals.scores import (
    DROP,
    EVERYDAY,
    FEW_ITEMS,
    GAP,
    MISFIT,
    NEW_RULES,
    OUTLIER,
    PEAK_ENDED,
    SIGNALS,
    SURGE,
    TURNOVER,
    UNFILLED,
    Scores,
)
from stream_retention.signals.shapes import OF_ROBOTS, judge_shapes
from stream_retention.signals.surges import judge_surges
from stream_retention.signals.turnover import judge_turnover
from stream_retention.signals.usual import Levels
from stream_retention.signals.window_pair import WindowPair, open_spans
from stream_retention.sketch.settings import Settings
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.sections import SectionOf, is_section, sections_by
from stream_retention.sketch.views.comparison import SPANS, Comparison
from stream_retention.sketch.views.incomparable import EVERYTHING
from stream_retention.sketch.views.readings import WindowReading

# Of a span. A calendar period has its holidays, and no later look to wait for.
_MOST_MISSING, _MOST_MISSING_OF_A_PERIOD = 0.05, 0.25


class SignalVerdict(NamedTuple):
    """One signal for one item."""

    signal: str
    is_on: bool
    effect: float
    evidence: float


class Explanation(NamedTuple):
    """An alert, or an everyday change, in words."""

    name: str
    kind: str
    effect: float
    evidence: float
    sentence: str
    breakdown: Floats | None  # return visits now and before, by `dimensions.BREAKDOWN`


@dataclass(frozen=True)
class Verdicts:
    """Each signal's scores with which of them are on, or why it is silent."""

    judged: Mapping[str, tuple[Scores, Bools]] = field(default_factory=dict)
    silenced: Mapping[str, str] = field(default_factory=dict)  # by signal, why
    everyday: Sequence[tuple[str, Scores]] = ()
    smallest_drops: Mapping[str, float] = field(default_factory=dict)
    earlier_periods: int = 0  # whole ones, before the two that are compared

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

    @cached_property
    def explained_alerts(self) -> list[Explanation]:
        """The site's first."""
        explained = (
            each for signal, pair in self.judged.items() for each in _explanations(signal, *pair)
        )
        return sorted(explained, key=attrgetter("name"))

    @cached_property
    def changes(self) -> list[Explanation]:
        """One for each item that has an everyday change and no alert of loss."""
        explained = (
            each
            for kind, scores in self.everyday
            for each in _explanations(kind, scores, scores.fires)
        )
        strongest = {each.name: each for each in sorted(explained, key=attrgetter("evidence"))}
        return [
            strongest[name]
            for name in sorted(strongest)
            if {DROP, TURNOVER}.isdisjoint(self.alerts.get(name, ()))
        ]

    def of(self, name: str) -> list[SignalVerdict]:
        return [
            SignalVerdict(
                signal, bool(is_on[row]), float(scores.effect[row]), float(scores.evidence[row])
            )
            for signal, (scores, is_on) in self.judged.items()
            if (row := self._rows[signal].get(name)) is not None
        ]


def _explanations(kind: str, scores: Scores, is_on: Bools) -> Iterator[Explanation]:
    for row in np.flatnonzero(is_on).tolist():
        test, figures = int(scores.tests[row]), (scores.effect[row], scores.evidence[row])
        effect, evidence = map(float, figures)
        breakdown = scores.breakdown(row, test) if scores.breakdown else None
        yield Explanation(
            scores.names[row], kind, effect, evidence, scores.sentence(row, test), breakdown
        )


def judge_signals(
    window: WindowReading,
    figures: Figures,
    past: Sequence[Levels],
    latches: Latches,
    settings: Settings,
) -> Verdicts:
    if not (watch := window.watch):
        return Verdicts()
    scores: dict[str, Scores] = {}
    limit, section_of = limit_of(settings.censor_above), sections_by(settings.sections)
    most_missing = _MOST_MISSING if watch.is_sliding else _MOST_MISSING_OF_A_PERIOD
    shape_silence = UNFILLED if watch.filled < 1 - _MOST_MISSING else None
    change_silence, of_changes = UNFILLED, Verdicts()
    if comparison := watch.comparison:
        is_open, change_silence = open_spans(comparison, watch.length, most_missing), GAP
        if EVERYTHING in comparison.spoiled:
            change_silence = NEW_RULES
        elif is_open[-1] or (watch.is_sliding and is_open.any()):
            fits, kin = _fits(window.names, figures, comparison), _kin(comparison, section_of)
            windows = WindowPair(comparison, watch.length, is_open, *fits, past, *kin)
            scores, of_changes = _judge_changes(windows, watch.is_sliding)
    if not shape_silence and watch.missing > most_missing:
        shape_silence = GAP
    if not shape_silence:
        scores |= judge_shapes(window.names, window.counted.histograms, figures, limit, section_of)
        # The model is of steady traffic, so its misfit to a passing crowd is no news.
        passing = {each.name for each in of_changes.changes if each.kind == PEAK_ENDED}
        misfits = scores[MISFIT]
        is_news = np.array([name not in passing for name in misfits.names], np.bool_) | (
            misfits.tests == OF_ROBOTS
        )
        scores[MISFIT] = misfits._replace(
            fires=misfits.fires & is_news, holds=misfits.holds & is_news
        )
    reasons = {OUTLIER: shape_silence or FEW_ITEMS, MISFIT: str(shape_silence)}
    judged = {
        signal: (
            scores[signal],
            latches.update(signal, scores[signal], watch.end, watch.length // 7),
        )
        for signal in SIGNALS
        if signal in scores
    }
    silenced = {each: reasons.get(each, change_silence) for each in SIGNALS if each not in scores}
    return replace(of_changes, judged=judged, silenced=silenced)


def _fits(names: list[str], figures: Figures, comparison: Comparison) -> tuple[Floats, Floats]:
    """The upper end of π, and q, by the comparison's rows."""
    rows = dict(zip(names, range(len(names)), strict=True))
    places = [rows.get(name, -1) for name in comparison.names]
    return np.append(figures["pi_high"], np.nan)[places], np.append(figures["q"], np.nan)[places]


def _kin(comparison: Comparison, section_of: SectionOf) -> tuple[Bools, Ints]:
    names = comparison.names
    rows = {name: row for row, name in enumerate(names) if is_section(name)}
    parents = [rows.get(section_of(x), SITE) if x and x not in rows else SITE for x in names]
    return np.array([name in rows for name in names]), np.array(parents)


def _judge_changes(windows: WindowPair, is_sliding: bool) -> tuple[dict[str, Scores], Verdicts]:
    """A period is judged once, and as a whole. But a turnover may lie anywhere in it."""
    turnover = judge_turnover(windows)
    if not is_sliding:
        windows = windows._replace(is_open=windows.is_open & (SPANS[-1] == SPANS))
    (drops, smallest), surges = judge_drops(windows), judge_surges(windows)
    everyday = [(kind, each[kind]) for each in (drops, surges) for kind in EVERYDAY if kind in each]
    before = windows.comparison.end - 3 * windows.window // 2
    return {DROP: drops[DROP], SURGE: surges[SURGE], TURNOVER: turnover}, Verdicts(
        everyday=everyday,
        smallest_drops=smallest,
        earlier_periods=sum(each.end <= before for each in windows.past),
    )
