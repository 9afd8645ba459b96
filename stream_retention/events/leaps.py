"""Tells a wrong date from a real silence.

A *leap* is a click that lies far ahead of all those before it. The clicks after it are its
witnesses. After a real silence they go on from the new time, and after a wrong date from the old.
A verdict rests on the order of the events alone, never on where a batch ends.
"""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.core.units import LONG_AGO

# So many clicks at the new time prove it, the leap included. A shorter run can be refuted.
AGREEING = 16
# Clicks that go on from the old time refute a leap once they lead by this many.
_LEAD = 2
# Witnesses are looked for among so many events, which may all be assets and robots.
MOST_WAITING = 20_000

_REAL, _OPEN = 0, -1  # in place of a lead
_STAY_OPEN = 0


class Pace(NamedTuple):
    """An input's time, and how far one click may move it without witnesses."""

    step: int  # That far is always allowed.
    longest_step: int  # A quiet input may go twice its recent pause, but no further than this.
    time: int = LONG_AGO  # of the newest click that is dated rightly
    pause: int = 0  # the longest lately. It fades with each click.


class Leaps(NamedTuple):
    """The verdicts on a batch of events."""

    # By row, how far a wrongly dated click lies ahead of those around it, and else 0. It lacks the
    # last rows if they wait for witnesses.
    leads: Ints
    pace: Pace  # after the decided rows

    @property
    def decided(self) -> int:
        return len(self.leads)


def judge_leaps(reasons: Bytes, times: Ints, pace: Pace) -> Leaps:
    """Judges the rows up to the first leap that still lacks witnesses."""
    return settle_leaps(reasons, times, pace, _STAY_OPEN)


def settle_leaps(reasons: Bytes, times: Ints, pace: Pace, least_against: int) -> Leaps:
    """Judges all rows, as if the input ended here.

    A leap that lacks witnesses is wrong if `least_against` are against it, and the last one too.
    """
    leads = np.zeros(len(times), np.int64)
    decided, time, pause = _judge_times(reasons, times, pace, least_against, leads)
    return Leaps(leads[:decided], pace._replace(time=time, pause=pause))


@kernel
def _judge_times(
    reasons: Bytes, times: Ints, pace: Pace, least_against: int, leads: Ints
) -> tuple[int, int, int]:
    """Returns the number of decided rows, and the time and the pause after them."""
    time = pace.time
    pause = pace.pause
    for row in range(len(times)):
        if reasons[row] != 0:
            continue
        if times[row] - time > max(pace.step, 2 * pause):
            lead = _hear_witnesses(reasons, times, row, time, pace.step, least_against)
            if lead == _OPEN:
                return row, time, pause
            leads[row] = lead
        if leads[row] == _REAL:
            pause -= pause >> 2
            if time != LONG_AGO:
                pause = max(pause, min(times[row] - time, pace.longest_step >> 1))
            time = max(time, times[row])
    return len(times), time, pause


@kernel
def _hear_witnesses(
    reasons: Bytes, times: Ints, leap: int, old_time: int, step: int, least_against: int
) -> int:
    """The lead of the click in row `leap` if it is wrongly dated, else `_REAL` or `_OPEN`."""
    agreeing = 1
    against = 0
    # Those against that are not far behind the old time too. The others may be misdated themselves.
    resuming = 0
    has_gone_back = False
    lead: int = times[leap] - old_time
    for row in range(leap + 1, min(leap + MOST_WAITING, len(times))):
        if reasons[row] != 0:
            continue
        if times[row] >= times[leap] - step:
            agreeing += 1
            has_gone_back = False
        else:
            against += 1
            lead = min(lead, times[leap] - times[row])
            has_gone_back = times[row] >= old_time - step
            if has_gone_back and old_time != LONG_AGO:
                resuming += 1
        if agreeing >= AGREEING:
            return _REAL
        if against >= AGREEING or resuming >= agreeing + _LEAD:
            return lead
    if leap + MOST_WAITING <= len(times):
        return lead if has_gone_back else _REAL
    if least_against == _STAY_OPEN:
        return _OPEN
    return lead if has_gone_back and against >= least_against else _REAL
