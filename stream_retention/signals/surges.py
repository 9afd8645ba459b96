"""`one_time_surge`, and the end of one."""

import numpy as np

from stream_retention.signals.falls import judge_falls
from stream_retention.signals.pairs import LEAST_COUNT, LOOKS, Pairs
from stream_retention.signals.scores import (
    PEAK_ENDED,
    SURGE,
    Scores,
    scores_of,
    subject,
)
from stream_retention.signals.window_pair import WindowPair
from stream_retention.sketch.views import comparison as kinds

_LEAST_RISE = 1.5
_SWING = 0.3  # of a day's one-timers, or more where the site's items show more


def judge_surges(windows: WindowPair) -> dict[str, Scores]:
    sums = windows.comparison.sums
    returns = Pairs.counted(sums[..., kinds.NOW], sums[..., kinds.BEFORE])
    now, before = sums[..., kinds.ONCE_NOW], sums[..., kinds.ONCE_BEFORE]
    # Where returning visitors grew too, that is growth and no surge.
    error = np.sqrt(returns.log_ratio_variance)
    growth, decline = (np.exp(np.maximum(x * returns.log_ratio - error, 0)) for x in (1, -1))

    def scores(pairs: Pairs, is_rise: bool, ending: str) -> Scores:
        shown = pairs.spread_of_items(0, 3 * LEAST_COUNT) or 0
        swings = max(_SWING, (shown / 2) ** 0.5), _SWING
        rows, names, z, size, _ = falls = judge_falls(windows, pairs, swings)

        def sentence(place: int, span: int) -> str:
            row, (lately, earlier) = rows[place], windows.when(span)
            a, b = windows.figures(row, now[row, span], before[row, span])
            had = f"{subject(names[place])} had {a} visitors who came once {lately}"
            return f"{had}, against {b} {earlier}{ending}."

        z, size = z * windows.is_open, size * windows.is_open
        effect = np.expm1(size) if is_rise else -np.expm1(-size)
        least = _LEAST_RISE if is_rise else _LEAST_RISE / (1 + _LEAST_RISE)
        found = scores_of(names, z, falls.evidence(z, LOOKS), effect, least, sentence)
        return found._replace(since=windows.starts(found.tests))

    return {
        SURGE: scores(Pairs.counted(before, now / growth), True, ""),
        PEAK_ENDED: scores(Pairs.counted(now, before / decline), False, ", which was a peak"),
    }
