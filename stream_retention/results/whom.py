"""Among whom a loss lies."""

from stream_retention.compiled.arrays import Floats
from stream_retention.events.dimensions import BREAKDOWN, breakdown_rows
from stream_retention.results.shares import z_against_the_rest
from stream_retention.web.arrivals import UNKNOWN

_CLEARLY = 4.0  # standard errors. Visits come in bursts, so the bar is high.


def where_it_lies(breakdown: Floats | None) -> str:
    """Names the group that fell clearly more than the others of its dimension, if there is one.

    `breakdown` has the counts now and before, by `dimensions.BREAKDOWN`.
    """
    best_z, sentence = _CLEARLY, ""
    if breakdown is None:
        return sentence
    for rows in breakdown_rows().values():
        now, before = breakdown[rows].T
        z = -z_against_the_rest(now, now + before)
        top = int(z.argmax())
        dimension, group = BREAKDOWN[rows[top]]
        own_fall = 1 - now[top] / max(before[top], 1)
        others_fall = 1 - (now.sum() - now[top]) / max(before.sum() - before[top], 1)
        # On a large site, even a trifling difference is beyond chance.
        if z[top] > best_z and group != UNKNOWN and own_fall >= 2 * others_fall:
            own = f"{before[top]:,.0f} to {now[top]:,.0f}"
            others = f"{before.sum() - before[top]:,.0f} to {now.sum() - now[top]:,.0f}"
            who = dimension.who(group)
            best_z = z[top]
            sentence = f"Most of it lies with people {who} ({own}; all others {others})."
    return sentence
