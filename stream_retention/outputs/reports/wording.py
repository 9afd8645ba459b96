"""Words that the table and the page share."""

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.results.snapshot import Snapshot
from stream_retention.signals.scores import DROP, GAP, NEW_RULES, UNFILLED

PI = "the share of visitors who came just once, beyond those whom the regulars' own habits explain"
NO_FINDINGS = "Nothing stands out from chance yet."
UNFINISHED = "One-timers, loyalty and return all read too low, so do not compare it with full ones."
_SILENCES = {
    UNFILLED: "that takes two full periods",
    GAP: "the data has a gap",
    NEW_RULES: "the rules have changed within the last two periods",
}
_TOO_WIDE, _NARROW_ENOUGH, _ENOUGH_REPEATERS = 0.6, 0.4, 25


def data_needed(low: Floats, high: Floats, repeaters: Floats) -> Floats:
    """How many times the data an estimate needs to mean something. 0 if it does."""
    width = np.nan_to_num(high - low)
    times = np.maximum((width / _NARROW_ENOUGH) ** 2, _ENOUGH_REPEATERS / np.maximum(repeaters, 1))
    return np.where(width > _TOO_WIDE, np.ceil(times), 0)


def describe_watch(snapshot: Snapshot) -> str:
    """What a lack of alerts is worth."""
    verdicts = snapshot.items.verdicts
    if reason := snapshot.silenced.get(DROP):
        return f"Nothing is watched for a loss of visitors: {_SILENCES[reason]}."
    if not verdicts.judged:
        return "This period is not watched for a loss of visitors."
    counts = (
        f"{int(table.column('watched').sum()):,} of {len(table):,} {noun}"
        for table, noun in ((snapshot.sections, "sections"), (snapshot.items, "items"))
        if len(table)
    )
    parts = [*["the site"] * snapshot.site.watched, *counts]
    text = f"Watched for a loss: {', '.join([*parts[:-2], ' and '.join(parts[-2:])])}."
    if snapshot.site.smallest_drop:
        text += (
            f" The site's smallest drop that would be seen is {snapshot.site.smallest_drop:.0%}."
        )
    else:
        text += " The site as a whole is not: it has too few return visits, or new rules."
    if verdicts.earlier_periods == 0:
        text += (
            " With no earlier period to go by, the end of a peak among regulars looks like a loss, "
            "and a turnover between two periods is seen only if it is nearly total."
        )
    elif verdicts.earlier_periods < 2:
        text += " The site's usual swings are not known yet, and are taken to be 10% a day."
    return text
