"""Observed against expected counts, step by step, and the sum of their evidence (a CUSUM)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.signals.daily.expectation import Expectation, root, swings_of
from stream_retention.signals.daily.steps import Steps

# What is listened for, as the change of a count's root: a halving, or on a steady site 41% fewer.
_WIDEST_GAP, _NARROWEST_GAP = 1 - 0.5**0.5, 0.23
_ERRORS_IN_GAP = 3.0
_FLOOR = 0.05  # under both densities, so that one holiday cannot decide
_SUMMER_TIME = 0.25  # the share of a step's slope that counts as its doubt
FALL, RISE = -1, 1


class Stretch(NamedTuple):
    """The totals of some steps."""

    observed: float
    expected: float
    variance: float  # of the difference of their roots

    @property
    def ratio(self) -> float:
        return self.observed / self.expected if self.expected else 1.0

    def errors_from(self, ratio: float) -> float:
        """How many standard errors the count lies above that share of the expected."""
        difference = (self.observed + 3 / 8) ** 0.5 - (ratio * self.expected + 3 / 8) ** 0.5
        return float(difference / self.variance**0.5)


class Track(NamedTuple):
    """One kind of count in each step. Where either is NaN, the step says nothing."""

    steps: Steps
    observed: Floats
    expected: Floats
    noise: Floats
    day_swings: Floats  # what a day's steps share
    step_swings: Floats  # and what each has beyond that

    @classmethod
    def of(cls, steps: Steps, usual: Expectation, kind: int) -> "Track":
        days = steps.days
        expected = usual.counts[days, kind] * steps.shares[:, kind]
        observed, noise = steps.observed[:, kind], usual.noise[days, kind]
        day_swings = usual.swings[days, kind]
        step_swings = np.zeros(len(days))
        if steps.first_hours is not None:
            swings, _ = swings_of(
                observed[:, None], expected[:, None], noise[:, None], days, len(usual.counts)
            )
            step_swings = np.maximum(swings[days, 0] - day_swings, 0)
            step_swings += (_SUMMER_TIME * steps.slopes) ** 2
        return cls(steps, observed, expected, noise, day_swings, step_swings)

    def scores(self, direction: int) -> Floats:
        """Each step's log-likelihood ratio of a change in that direction against the usual."""
        usual = root(self.expected)
        error = np.sqrt(self.noise + (self.day_swings + self.step_swings) * self.expected)
        gap = np.clip(_ERRORS_IN_GAP * error / usual, _NARROWEST_GAP, _WIDEST_GAP)
        distance = np.abs(root(self.expected * (1 + direction * gap) ** 2) - usual)
        # Else a count between the two would be so unlikely under both that it said nothing.
        error = np.maximum(error, distance / _ERRORS_IN_GAP)
        moved = direction * (root(self.observed) - usual)
        if_usual = _density(np.maximum(moved, 0) / error)
        if_changed = _density(np.maximum(distance - moved, 0) / error)
        scores: Floats = np.nan_to_num(np.log((if_changed + _FLOOR) / (if_usual + _FLOOR)))
        return scores

    def over(self, first: int, end: int) -> Stretch:
        steps = first + np.flatnonzero(np.isfinite((self.observed + self.expected)[first:end]))
        expected = self.expected[steps]
        total = float(expected.sum())
        if not total:
            return Stretch(float(self.observed[steps].sum()), 0.0, np.inf)
        days = self.steps.days[steps]
        by_day = np.bincount(days - days[0], expected * np.sqrt(self.day_swings[steps]))
        swings = (by_day**2).sum() + expected**2 @ self.step_swings[steps]
        variance = (expected @ self.noise[steps] + swings) / total
        return Stretch(float(self.observed[steps].sum()), total, float(variance))


def _density(z: Floats) -> Floats:
    densities: Floats = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return densities


class Climb(NamedTuple):
    """The sum of the scores after a step. It stays between 0 and the threshold."""

    step: int
    first: int  # the step after it was last 0
    height: float


def climbs(scores: Floats, first: int, threshold: float, height: float = 0.0) -> Iterator[Climb]:
    """From that step on, for each one that says something. From 0, only those that move it."""
    skips_calm = height == 0
    steps = first + np.flatnonzero(scores[first:])
    for step, score in zip(steps.tolist(), scores[steps].tolist(), strict=True):
        if height == 0:
            if skips_calm and score < 0:
                continue
            first = step
        height = min(max(height + score, 0), threshold)
        yield Climb(step, first, height)
