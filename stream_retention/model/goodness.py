"""Pearson's χ² for a fitted histogram."""

from stream_retention.compiled.arrays import Floats
from stream_retention.compiled.jit import kernel
from stream_retention.model.likelihood import Curve

_MIN_EXPECTED = 5.0
# With q next to 1 the walk would take for ever. The open tail starts here at the latest.
_MAX_R = 1_000_000


@kernel
def chi_square(
    r: Floats, f: Floats, visitors: float, lsd: Curve, pi: float, limit: int
) -> tuple[float, int]:
    """The statistic and the number of cells.

    Going up from r = 1, a cell closes once it and the tail behind it each expect at least 5. The
    tail takes in all beyond `limit`.
    """
    statistic, cells = 0.0, 1
    expected_left = observed_left = visitors  # in the open cell and the tail together
    expected, observed = visitors * pi, 0.0
    power = visitors * (1 - pi) / lsd.t
    next_cell = 0
    for visits in range(1, min(limit + 1, _MAX_R)):
        power *= lsd.q
        expected += power / visits
        if expected_left - expected < _MIN_EXPECTED or power < 1e-200:
            break
        if next_cell < len(r) and r[next_cell] == visits:
            observed += f[next_cell]
            next_cell += 1
        if expected >= _MIN_EXPECTED:
            statistic += (observed - expected) ** 2 / expected
            cells += 1
            expected_left -= expected
            observed_left -= observed
            expected = observed = 0.0
    return statistic + (observed_left - expected_left) ** 2 / expected_left, cells
