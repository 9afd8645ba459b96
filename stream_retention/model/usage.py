"""What follows from q and π: moments, and the repeat-usage figures of the paper's section 5."""

import math
from typing import NamedTuple

from stream_retention.compiled.jit import kernel
from stream_retention.model.likelihood import Curve


class Usage(NamedTuple):
    """The figures that q and π imply. docs/model.md defines them."""

    mean: float
    variance: float
    repeat_user_share: float  # b_R/b
    repeat_usage_share: float  # m_R/m
    visits_per_repeat_user: float  # ω_R
    visits_per_new_user: float  # ω_N = ω_L
    expected_return: float


@kernel
def usage_of(lsd: Curve, pi: float) -> Usage:
    """The paper misprints b_R/b and ω_R. These forms are the ones that give its Table 4."""
    q, mean_excess = lsd.q, (1 - pi) * lsd.excess
    log_1_plus_q = math.log1p(q)
    repeat_mass = -math.log1p(-q * q) if q < 0.01 else lsd.t - log_1_plus_q  # −ln(1−q²)
    repeat_user_share = repeat_mass / lsd.t
    # E (r−1)² − (E (r−1))²: the usual form cancels for small q.
    second_moment = (1 - pi) * ((1 + lsd.excess) * lsd.odds - lsd.excess)
    return Usage(
        1 + mean_excess,
        second_moment - mean_excess**2,
        repeat_user_share,
        q,
        q * lsd.odds / repeat_mass,
        q / log_1_plus_q,
        (1 - pi) * repeat_user_share,
    )
