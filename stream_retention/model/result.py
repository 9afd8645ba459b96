"""`fit()`, the model's public door, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.defaults import MIN_VISITS
from stream_retention.model.fitting import MODELS, STATUSES, fit_all
from stream_retention.model.histograms import Histograms

_WHOLE_NUMBERS = ("visitors", "visits", "degrees_of_freedom")


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One histogram's fit. Unless `status` is "ok", every figure of the model is None.

    docs/model.md defines the figures. `_low` and `_high` bound 95% intervals.
    """

    status: str
    visitors: int
    visits: int
    repeat_visitors: int
    histogram: Mapping[int, int]
    q: float | None
    q_low: float | None
    q_high: float | None
    q_stderr: float | None
    pi: float | None
    pi_low: float | None
    pi_high: float | None
    pi_stderr: float | None
    log_likelihood: float | None
    chi_square: float | None
    degrees_of_freedom: int | None
    p_value: float | None
    mean: float | None
    variance: float | None
    repeat_user_share: float | None
    repeat_usage_share: float | None
    visits_per_repeat_user: float | None
    visits_per_new_user: float | None
    expected_return: float | None


def plain_values(name: str, column: Floats) -> list[Any]:
    """A column of figures as users see them: None for unknown, and counts as integers."""
    if name == "status":
        return [STATUSES[int(value)] for value in column.tolist()]
    is_known = ~np.isnan(column)
    known = column[is_known].tolist()
    values = np.full(len(column), None)
    values[is_known] = np.array(
        [*map(int, known)] if name.endswith(_WHOLE_NUMBERS) else known, object
    )
    plain: list[Any] = values.tolist()
    return plain


def whole_number(value: Any, meaning: str, least: int) -> int:
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{meaning} must be a whole number, not {value!r}")
    if not least <= number < 2**63 or number != int(number):
        raise ValueError(f"{meaning} must be a whole number from {least} to 2**63, not {value!r}")
    return int(number)


def fit(
    histogram: Mapping[int, int], model: str = "lsd-otb", *, min_visits: int = MIN_VISITS
) -> Fit:
    """Fit `model` ("lsd-otb" or "lsd") to {number of visits: number of visitors}.

    Keys may be digits in strings, as in the JSON output. Any histogram gives a result: with fewer
    than `min_visits` visits its status is "too_few", and if nobody came twice, "no_repeats".

    >>> round(fit({1: 900, 2: 50, 3: 25, 4: 13, 5: 7}).pi, 3)
    0.706
    """
    if model not in MODELS:
        raise ValueError(f"unknown model {model!r}: choose from {', '.join(MODELS)}")
    if not hasattr(histogram, "items"):
        raise TypeError("histogram must map a number of visits to a number of visitors")
    cells: dict[int, int] = {}
    for key, visitors in histogram.items():
        number = int(key) if isinstance(key, str) and key.isdecimal() else key
        r = whole_number(number, "a number of visits", 1)
        if f := whole_number(visitors, "a number of visitors", 0):
            cells[r] = cells.get(r, 0) + f
    figures = fit_all(Histograms.of([cells]), model, whole_number(min_visits, "min_visits", 1))
    values = {name: plain_values(name, column)[0] for name, column in figures.items()}
    return Fit(histogram=dict(sorted(cells.items())), **values)
