"""The share of each item's visitors who will come in the next period, learned from earlier ones.

An item's own past return is shrunk toward its section's and the site's. A logistic regression on
the last periods then corrects that for growth and for what the model says now. The range is as
wide as the method's own past errors were. docs/model.md has the formulas.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints

_MEMORY = 0.7  # of an item's counts, from one period to the next
_PERIODS_OF_LESSONS, _LESSON_MEMORY = 8, 0.85
_MOST_ITEMS = 2000  # the largest of a period teach the regression and the range
# Of the features in `_features`: the coefficients to begin with, and how firmly they are held.
_PRIOR = np.array([0.0, 0.0, -0.5, 0.0, 0.2, 0.0])
_FIRMNESS = np.array([25.0, 25.0, 12.0, 12.0, 12.0, 90.0])
_STRENGTHS = 2.0 ** np.arange(1, 11)  # visitors whom a group's rate is worth
_FEW = 5  # visitors, added where a count may be near 0
_MODEL_STRENGTH = 15
_CORRELATION = 0.02  # within an item and period, so that no large item teaches alone
# On the scale of arcsin √p, where counting noise is the same for all shares.
_FIRST_SPREAD, _MODEL_SPREAD, _LEAST_SPREAD = 0.05, 0.12, 0.005
_COVERAGE, _Z = 0.95, 1.96


class Counted(NamedTuple):
    """One period's items, or its sections, or the site alone."""

    names: Sequence[str]
    groups: Ints  # Items with the same number are alike.
    visitors: Floats
    sampled: Floats  # how many of them were counted
    repeaters: Floats
    expected: Floats  # by the model, or NaN
    previous: Floats  # the visitors of the period before, as counted
    returned: Floats


class Forecast(NamedTuple):
    """NaN for an item with no visitors."""

    share: Floats
    low: Floats
    high: Floats
    is_learned: bool


class _Lesson(NamedTuple):
    """Forecasts, with what they were made of and how they came out."""

    features: Floats
    offsets: Floats
    shares: Floats
    size: Floats
    returned: Floats


class _Pending(NamedTuple):
    """The last period's forecasts, which the next one will judge."""

    names: list[str]
    features: Floats
    offsets: Floats
    shares: Floats


@dataclass(frozen=True)
class Forecaster:
    """What the periods so far have taught. It is immutable, so a past one can be kept."""

    places: dict[str, int] = field(default_factory=dict)
    # By place, fading sums of: returned visitors, previous visitors, visitors, periods.
    sums: Floats = field(default_factory=lambda: np.zeros((1, 4)))
    lessons: tuple[_Lesson, ...] = ()
    pending: _Pending | None = None
    coefficients: Floats = field(default_factory=lambda: _PRIOR)
    spread: tuple[float, float] = (_FIRST_SPREAD, _Z)

    def forecast(self, now: Counted, has_return: bool, is_full: bool = True) -> Forecast:
        """`has_return` says that this period and the one before it are whole."""
        return self._forecast(now, self._sums_with(now, has_return), is_full)[0]

    def after(self, now: Counted, has_return: bool) -> tuple[Forecast, "Forecaster"]:
        """The forecast for a whole period, and the forecaster that has seen it."""
        taught = self._taught(now) if has_return else self
        sums = self._sums_with(now, has_return)
        forecast, features, offsets = taught._forecast(now, sums, True)
        largest = np.argsort(-now.visitors, kind="stable")[:_MOST_ITEMS]
        largest = largest[now.visitors[largest] > 0]
        names = [now.names[row] for row in largest.tolist()]
        pending = _Pending(names, features[largest], offsets[largest], forecast.share[largest])
        sums[:, 2:] += np.column_stack([now.visitors, np.ones(len(sums))])
        places = dict(zip(now.names, range(len(sums)), strict=True))
        return forecast, replace(
            taught,
            places=places,
            sums=np.vstack([sums, np.zeros(4)]),
            pending=pending if forecast.is_learned else None,
        )

    def _sums_with(self, now: Counted, has_return: bool) -> Floats:
        places = np.fromiter(map(self.places.get, now.names, repeat(-1)), np.int64, len(now.names))
        sums: Floats = self.sums[places] * _MEMORY
        if has_return:
            sums[:, :2] += np.column_stack([now.returned, now.previous])
            # The period before may be all that is known of its usual size.
            is_unseen = (sums[:, 3] == 0) & (now.previous > 0)
            scale = np.where(now.sampled > 0, now.visitors / np.maximum(now.sampled, 1), 1)
            sums[is_unseen, 2], sums[is_unseen, 3] = (now.previous * scale)[is_unseen], 1
        return sums

    def _forecast(
        self, now: Counted, sums: Floats, is_full: bool
    ) -> tuple[Forecast, Floats, Floats]:
        model = _by_model(now)
        features, offsets = np.zeros((len(model), len(_PRIOR))), np.zeros(len(model))
        if is_learned := bool(sums[:, 1].any()):
            rate, doubt = _shrunk(sums[:, 0], sums[:, 1], now.groups)
            offsets = _logit(rate)
            features = _features(now, sums, offsets, model) * is_full
            share = _expit(offsets + features @ self.coefficients)
            spread, z = self.spread
            # With no errors to go by, the doubt about the rate itself must be added.
            variance = spread**2 + doubt * (len(self.lessons) < 2)
        else:
            share = np.where(np.isnan(now.expected), model, now.expected)
            variance, z = np.full(len(share), _MODEL_SPREAD**2), _Z
        share = np.where(now.visitors > 0, share, np.nan)
        angle, width = np.arcsin(np.sqrt(share)), z * np.sqrt(_noise(now.sampled) + variance)
        low, high = (np.sin(np.clip(angle + x, 0, np.pi / 2)) ** 2 for x in (-width, width))
        # Where under one visitor is the bound, none at all is as likely.
        low, high = low * (low * now.sampled >= 0.5), np.maximum(high, share)
        return Forecast(share, np.minimum(low, share), high, is_learned), features, offsets

    def _taught(self, now: Counted) -> "Forecaster":
        if not (pending := self.pending):
            return self
        rows = dict(zip(now.names, range(len(now.names)), strict=True))
        places = np.array([rows.get(name, -1) for name in pending.names], np.int64)
        size, returned = (np.append(each, 0)[places] for each in (now.previous, now.returned))
        columns = (pending.features, pending.offsets, pending.shares, size, returned)
        lesson = _Lesson(*(column[size > 0] for column in columns))
        lessons = (lesson, *self.lessons)[:_PERIODS_OF_LESSONS]
        weights = np.concatenate(
            [np.full(len(each.size), _LESSON_MEMORY**age) for age, each in enumerate(lessons)]
        )
        joined = _Lesson(*map(np.concatenate, zip(*lessons, strict=True)))
        coefficients = _regression(joined, weights, self.coefficients)
        return replace(
            self, lessons=lessons, coefficients=coefficients, spread=_spread(joined, weights)
        )


def _logit(share: Floats) -> Floats:
    share = np.clip(share, 1e-4, 1 - 1e-4)
    return np.log(share / (1 - share))


def _expit(logit: Floats) -> Floats:
    share: Floats = 1 / (1 + np.exp(-np.clip(logit, -30, 30)))
    return share


def _noise(size: Floats) -> Floats:
    return 1 / (4 * size + 2)


def _by_model(now: Counted) -> Floats:
    """The model's forecast, shrunk toward that of all. Without a fit, the plain repeat share."""
    own = np.where(
        np.isnan(now.expected), now.repeaters / np.maximum(now.visitors, 1), now.expected
    )
    mean = (own @ now.visitors + 0.5) / (now.visitors.sum() + 1)
    shrunk: Floats = (own * now.sampled + mean * _MODEL_STRENGTH) / (now.sampled + _MODEL_STRENGTH)
    return shrunk


def _shrunk(returned: Floats, size: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Each item's rate, and its variance on the scale of the range."""
    overall = np.full(groups.max() + 1, (returned.sum() + 0.5) / (size.sum() + 1))
    all_returned, all_size = (np.bincount(groups, x).astype(float) for x in (returned, size))
    of_groups, _ = _toward(all_returned, all_size, overall)
    return _toward(returned, size, of_groups[groups])


def _toward(returned: Floats, size: Floats, prior: Floats) -> tuple[Floats, Floats]:
    """Beta-binomial shrinking, as strongly as the spread of the larger items' rates allows."""
    rows = np.argsort(-size, kind="stable")[:_MOST_ITEMS]
    rows = rows[size[rows] > 0]
    n, p = size[rows, None], prior[rows, None]
    variance = p * (1 - p) * (n + _STRENGTHS) / (n * (_STRENGTHS + 1))
    cost = ((returned[rows, None] / n - p) ** 2 / variance + np.log(variance)).sum(axis=0)
    strength = _STRENGTHS[np.argmin(cost + np.log(_STRENGTHS / 32) ** 2 / 2)]
    return (returned + strength * prior) / (size + strength), _noise(size + strength)


def _features(now: Counted, sums: Floats, offsets: Floats, model: Floats) -> Floats:
    is_new = sums[:, 3] == 0
    usual = sums[:, 2] / np.where(is_new, 1, sums[:, 3])
    growth = np.log((now.visitors + _FEW) / (usual + _FEW))
    gap = _logit(model) - offsets
    weights = now.visitors / max(now.visitors.sum(), 1)
    columns = (
        np.ones(len(usual)),
        is_new,
        np.maximum(growth, 0),
        np.minimum(growth, 0),
        gap - gap @ weights,
        np.log((now.visitors + _FEW) / (np.exp(np.log(now.visitors + _FEW) @ weights))),
    )
    return np.column_stack(columns)


def _regression(lesson: _Lesson, weights: Floats, start: Floats) -> Floats:
    """Newton's method on the binomial likelihood, with a normal prior."""
    features, coefficients = lesson.features, start
    weights = weights / (1 + _CORRELATION * lesson.size)
    for _ in range(8):
        share = _expit(lesson.offsets + features @ coefficients)
        slope = features.T @ (weights * (lesson.returned - lesson.size * share))
        curvature = (features.T * (weights * lesson.size * share * (1 - share))) @ features
        slope -= _FIRMNESS * (coefficients - _PRIOR)
        step = np.linalg.solve(curvature + np.diag(_FIRMNESS), slope)
        coefficients = coefficients + np.clip(step, -1, 1)
    return coefficients


def _spread(lesson: _Lesson, weights: Floats) -> tuple[float, float]:
    """How far forecasts were off beyond counting noise, and how many such errors hold 95%."""
    rows = lesson.size >= min(2 * _FEW, lesson.size.max(initial=0))
    size, weights = lesson.size[rows], weights[rows]
    observed = (lesson.returned[rows] + 3 / 8) / (size + 3 / 4)
    forecast = (lesson.shares[rows] * size + 3 / 8) / (size + 3 / 4)
    squares = (np.arcsin(np.sqrt(observed)) - np.arcsin(np.sqrt(forecast))) ** 2
    candidates = np.geomspace(_LEAST_SPREAD, 0.5, 40)
    variance = _noise(size)[:, None] + candidates**2
    cost = weights @ (squares[:, None] / variance + np.log(variance))
    cost += np.log(candidates / _FIRST_SPREAD) ** 2  # a weak prior
    best = int(np.argmin(cost))
    order = np.argsort(scores := np.sqrt(squares / variance[:, best]))
    total = weights.sum()
    reached = scores[order][np.cumsum(weights[order]) >= _COVERAGE * total]
    # A quantile takes many errors. Few say little even of the spread, as in Student's t.
    trust, student = total / (total + 40), _Z + 2.4 / (total + 1)
    return float(candidates[best]), float(trust * reached[:1].sum() + (1 - trust) * student)
