"""`audience_turnover`: the people of before stopped returning, though traffic held.

It counts the visitors whom a span has in common with the days before it. In a part of the window,
the same days a window earlier say how many to expect. For the whole, earlier periods do.
"""

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.signals import usual
from stream_retention.signals.drops import LEAST_FALL
from stream_retention.signals.falls import judge_falls
from stream_retention.signals.pairs import LOOKS, Pairs, noise_of
from stream_retention.signals.scores import Scores, scores_of, subject
from stream_retention.signals.window_pair import WindowPair
from stream_retention.sketch.views import comparison as kinds

_SWINGS = 0.05, 0.08  # of a day: an item's and the site's
_VISITOR_SWINGS = 0.3, 0.06
_HELD_TRAFFIC = 1.25  # times as many visitors before as now
_REPLACED = 2.5  # standard errors
# With no earlier period: of those who are known across the middle of a window, this share is the
# least that a site has across its edge.
_ACROSS_THE_EDGE = 0.4


def judge_turnover(windows: WindowPair) -> Scores:
    comparison = windows.comparison
    visitors, firsts = comparison.counted(kinds.VISITORS), comparison.counted(kinds.FIRSTS)
    known, known_before = (visitors[side] - firsts[side] for side in range(2))
    expected = known_before * _held(windows, firsts, known_before - known)
    everyone = np.arange(len(known))
    usual_counts = windows.usual(everyone, 0.9)
    known[:, -1] = comparison.counts[:, -1, kinds.BOTH]
    across = _ACROSS_THE_EDGE * np.minimum(known, known_before)[:, -2]
    expected[:, -1] = np.where(
        np.isnan(usual_counts[:, usual.RETURNED_VISITORS]), across, _usually(windows, usual_counts)
    )
    pairs = Pairs.counted(known, expected)
    rows, names, z, size, _ = falls = judge_falls(windows, pairs, windows.swings(*_SWINGS))

    def sentence(place: int, span: int) -> str:
        row, (lately, earlier) = rows[place], windows.when(span)
        counts = visitors[0][row, span], known[row, span], visitors[1][row, span]
        a, b, c = windows.figures(row, *counts)
        had = f"{subject(names[place])} had {a} visitors {lately}"
        if span < known.shape[1] - 1:
            (d,) = windows.figures(row, known_before[row, span])
            return f"{had}, and {b} were known from the days before, against {d} of {c} {earlier}."
        text = f"{had}, and only {b} of the {c} who came {earlier} were among them"
        if np.isnan(usually := usual_counts[row, usual.RETURNED_VISITORS]):
            return f"{text}; no earlier period shows yet how many are usual."
        return f"{text}, where {windows.figures(row, usually)[0]} are usual."

    z, effect = z * windows.is_open, -np.expm1(-size) * windows.is_open
    return scores_of(names, z, falls.evidence(z, LOOKS), effect, LEAST_FALL, sentence)


def _held(windows: WindowPair, firsts: tuple[Floats, Floats], missing: Floats) -> Floats:
    """The share of the traffic that held, in the span and in the days before it."""
    sums = windows.comparison.sums
    now, before = firsts
    earlier = (now[:, -1:] - now + 1) / (before[:, -1:] - before + 1)
    returns = (sums[..., kinds.NOW] + 1) / (sums[..., kinds.BEFORE] + 1)
    # Others may have taken the missing people's place, and have no return visits yet.
    noise = np.tile(noise_of(_VISITOR_SWINGS[0]), (len(now), 1))
    noise[0] = noise_of(_VISITOR_SWINGS[1])
    z, _ = Pairs.counted(before, now).fall(0.0, noise)
    is_replaced = (z >= _REPLACED) & (now - before >= missing / 2)
    held: Floats = np.minimum(earlier, 1) * np.where(is_replaced, 1, np.minimum(returns, 1))
    return held


def _usually(windows: WindowPair, usual_counts: Floats) -> Floats:
    """The visitors in both windows, less where traffic fell or repeat visitors are few."""
    comparison = windows.comparison
    once: Ints = np.array([kinds.ONCE_NOW, kinds.ONCE_BEFORE])
    visitors = np.column_stack([each[:, -1] for each in comparison.counted(kinds.VISITORS)])
    repeaters = visitors - comparison.sums[:, -1, once]
    held = np.minimum((repeaters + 1) / (usual_counts[:, usual.REPEATERS, None] + 1), 1)
    expected: Floats = usual_counts[:, usual.RETURNED_VISITORS] * held.min(axis=1)
    expected *= np.minimum(_HELD_TRAFFIC * (visitors[:, 0] + 1) / (visitors[:, 1] + 1), 1)
    return expected
