"""Why returning visitors are few: a loss, a dip of all traffic, or ids that were reset."""

from math import log

import numpy as np

from stream_retention.compiled.arrays import Bools, Floats
from stream_retention.core.units import WEEK
from stream_retention.signals.daily.expectation import Expectation, root
from stream_retention.signals.daily.track import Stretch
from stream_retention.sketch.views.day_record import NEW, REGULARS, RETURNING

CLEAR_ODDS = log(3)
_LONG_MEMORY = 6 * WEEK
_DEEPEST_DIP = 0.6  # A deeper fall of newcomers says no more.
_CLEARLY = 3.0  # standard errors
# Strangers have taken the missing people's place if they fill this share of the hole.
_LEAST_FILLED, _MOST_FILLED = 0.5, 2.0
_REGULARS_LEFT, _NEARLY_NONE = 1 / 3, 0.12


def odds_for_a_dip(
    returning: Stretch, newcomers: Stretch, second_timers: float, known_for: int
) -> float:
    """The log-likelihood ratio of the newcomers' count, in a dip against a loss.

    In a dip they fall as the returning do. In a loss only the rare regulars among them fall, whom
    nobody has seen yet. Those are about as many as the visitors who come for the second time (Good
    and Turing's estimate), so where all newcomers may be such, they have no say. That estimate
    runs low while visitors are known for only a short time, and is raised in proportion.
    """
    if not newcomers.expected:
        return 0.0
    fall = min(max(1 - returning.ratio, 0), _DEEPEST_DIP)
    regulars = min(second_timers / newcomers.expected * max(_LONG_MEMORY / known_for, 1), 1)
    in_a_dip, in_a_loss = 1 - fall, 1 - regulars * fall
    # Beyond either, they speak no louder than halfway there again.
    reach = (in_a_loss - in_a_dip) / 2
    ratio = min(max(newcomers.ratio, in_a_dip - reach), in_a_loss + reach)
    counted = newcomers._replace(observed=ratio * newcomers.expected)
    return (counted.errors_from(in_a_loss) ** 2 - counted.errors_from(in_a_dip) ** 2) / 2


def are_replaced(returning: Stretch, newcomers: Stretch) -> bool:
    """Whether the missing visitors are there, but look new."""
    hole = returning.expected - returning.observed
    surplus = newcomers.observed - newcomers.expected
    if hole <= 0 or surplus < _LEAST_FILLED * hole:
        return False
    is_a_match = surplus <= _MOST_FILLED * hole and newcomers.errors_from(1) >= _CLEARLY
    return is_a_match or returning.ratio <= _NEARLY_NONE


def days_of_reset(counts: Floats, usual: Expectation, errors: float) -> Bools:
    """The days on which the regulars were gone, and strangers were there in their place.

    One such day is enough, as no holiday does that. `errors` is the evidence that it takes.
    """
    regulars, expected = counts[:, REGULARS], usual.counts[:, REGULARS]
    error = np.sqrt(usual.noise[:, REGULARS] + usual.swings[:, REGULARS] * expected)
    visitors = counts[:, NEW] + counts[:, RETURNING]
    expected_visitors = usual.counts[:, NEW] + usual.counts[:, RETURNING]
    # On a quiet day all are fewer, so what counts is their share.
    due = expected * np.minimum(visitors / np.maximum(expected_visitors, 1e-9), 1)
    are_gone = regulars <= _REGULARS_LEFT * due
    is_certain = root(due) - root(regulars) >= errors * np.sqrt(usual.noise[:, REGULARS])
    is_certain &= root(expected) - root(regulars) >= min(errors, _CLEARLY) * error

    strangers = visitors - regulars
    expected_strangers = np.maximum(expected_visitors - expected, 0)
    fills_the_hole = strangers - expected_strangers >= _LEAST_FILLED * (due - regulars)
    stranger_error = np.sqrt(usual.noise[:, NEW] + usual.swings[:, NEW] * expected_strangers)
    is_filled = fills_the_hole & (root(strangers) - root(expected_strangers) >= 2 * stranger_error)
    # Among very many strangers, the hole is too small to be seen filled. Then they need only stay.
    is_unseen = root(expected_strangers + due) - root(expected_strangers) < 2 * stranger_error
    have_stayed = is_unseen & (root(expected_strangers) - root(strangers) < stranger_error)
    is_total = (regulars <= _NEARLY_NONE * due) & (fills_the_hole | have_stayed)
    days: Bools = are_gone & is_certain & (is_filled | is_total)
    return days
