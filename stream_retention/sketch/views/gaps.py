"""Stretches of two compared windows in which one of them saw nothing, and should have."""

from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Bools, Ints
from stream_retention.sketch.store.keys import SITE
from stream_retention.sketch.store.timeline import Timeline

_BINS = 2016  # five minutes each in a week
# Against this many sessions a window apart, a silence is chance about once in 65,000 times.
_SESSIONS_MISSED = 16


class Span(NamedTuple):
    """What is compared: the `length` before `end`, with that `shift` earlier."""

    end: int
    length: int
    shift: int


class GapMask(NamedTuple):
    """By age: bin 0 is the end of its window."""

    bin_length: int
    current: Bools
    previous: Bools

    @property
    def either(self) -> Bools:
        return self.current | self.previous

    def share(self, length: int) -> float:
        return float(self.either[: -(-length // self.bin_length)].mean())


def count_sessions(visits: Timeline, span: Span) -> Ints:
    """By side and bin."""
    sessions = np.zeros((2, _BINS), np.int64)
    for side, last in enumerate((span.end, span.end - span.shift)):
        for rows in visits.between(last - span.length, last):
            ages = last - 1 - rows.times[rows.items == SITE]
            sessions[side] += np.bincount(ages // -(-span.length // _BINS), minlength=_BINS)
    return sessions


def find_gaps(sessions: Ints, known: Ints, span: Span) -> GapMask:
    """`known` has (start, end) rows of gaps.

    The other window shows what was due, so a site that closes each night has no gaps.
    """
    end, length, shift = span
    bin_length, is_gap = -(-length // _BINS), np.zeros((2, _BINS), np.bool_)
    for side, last in enumerate((end, end - shift)):
        for start, stop in known.clip(last - length, last).tolist():
            if start < stop:
                is_gap[side, (last - stop) // bin_length : (last - 1 - start) // bin_length + 1] = (
                    True
                )
    for side in range(2):
        is_silent = sessions[side] == 0
        silence = np.cumsum(~is_silent)  # Bins of one silence share a number.
        missed = np.bincount(silence, sessions[1 - side] * is_silent)
        # A flood in the other window must not make this one's quiet hours look empty.
        bins = np.bincount(silence, is_silent)
        usual = bins * (sessions[side].sum() + 1) / np.maximum(_BINS - bins, 1)
        is_gap[side] |= is_silent & (np.minimum(missed, 2 * usual) >= _SESSIONS_MISSED)[silence]
    return GapMask(bin_length, is_gap[0], is_gap[1])
