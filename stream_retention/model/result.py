"""`fit()`, the model's public door, and what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Floats
from stream_retention.core.defaults import HIGHEST_CENSORING, MIN_VISITS
from stream_retention.model.fitting import NO_LIMIT, STATUSES, fit_all
from stream_retention.model.heaviest import decided_by_one
from stream_retention.model.histograms import Histograms

MODELS = ("lsd-otb", "lsd", "nbd-otb", "nbd")
_COUNTED = ("status", "visitors", "visits", "repeat_visitors", "censored_visitors")
_WHOLE_NUMBERS = ("visitors", "visits", "degrees_of_freedom")


@dataclass(frozen=True, kw_only=True)
class Fit:
    """One histogram's fit. Unless `status` is "ok", every figure of the model is None.

    docs/model.md defines the figures. `_low` and `_high` bound 95% intervals.
    The model is Hahsler's LSD/OTB: the logarithmic series, with a share π of one-time visitors.

    >>> from stream_retention import fit
    >>> result = fit({1: 130, 2: 21, 3: 11, 4: 6, 5: 5, 7: 3, 9: 2, 14: 1, 22: 1})
    >>> result.status, result.visitors, f"{result.pi_low:.2f} to {result.pi_high:.2f}"
    ('ok', 180, '0.28 to 0.59')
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
    aic: float | None = None
    pi_p_value: float | None = None
    censored_visitors: int | None = None
    decided_by_one: bool | None = None
    k: float | None = None


def plain_column(column: Floats, kind: type | tuple[str, ...]) -> list[Any]:
    """A column as users see it, with None for unknown.

    `kind` is int, float or bool, or the words whose places the column holds.
    """
    unknown = np.flatnonzero(np.isnan(column)).tolist()
    values: list[Any]
    if isinstance(kind, tuple):
        places = np.nan_to_num(column).astype(np.int64)
        values = list(map(kind.__getitem__, places.tolist()))
    elif kind is bool:
        values = (column == 1).tolist()
    elif kind is float:
        values = column.tolist()
    elif (known := np.nan_to_num(column)).max(initial=0) < 2**63:
        values = known.astype(np.int64).tolist()
    else:
        values = list(map(int, known.tolist()))
    for row in unknown:
        values[row] = None
    return values


def plain_values(name: str, column: Floats) -> list[Any]:
    """The column of a field of `Fit`, as users see it."""
    if name == "status":
        return plain_column(column, STATUSES)
    if name == "decided_by_one":
        return plain_column(column, bool)
    return plain_column(column, int if name.endswith(_WHOLE_NUMBERS) else float)


def whole_number(value: Any, meaning: str, least: int) -> int:
    number: Any = value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{meaning} must be a whole number, not {value!r}")
    if not least <= number < 2**63 or number != int(number):
        raise ValueError(f"{meaning} must be a whole number from {least} to 2**63, not {value!r}")
    return int(number)


def limit_of(censor_above: int | None) -> int:
    if censor_above is None:
        return NO_LIMIT
    if whole_number(censor_above, "censor_above", 2) > HIGHEST_CENSORING:
        raise ValueError(f"censor_above must be at most {HIGHEST_CENSORING}")
    return int(censor_above)


def fit(
    histogram: Mapping[int, int],
    model: str = "lsd-otb",
    *,
    min_visits: int = MIN_VISITS,
    censor_above: int | None = None,
) -> Fit:
    """Fit "lsd-otb", "lsd", "nbd-otb" or "nbd" to {number of visits: number of visitors}.

    Keys may be digits in strings, as in the JSON output. Any histogram gives a result: with fewer
    than `min_visits` visits its status is "too_few", and if nobody came twice, "no_repeats".
    A visitor with over `censor_above` visits counts only as being over that.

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
    histograms, limit = Histograms.of([cells]), limit_of(censor_above)
    family = "lsd-otb" if model == "lsd-otb" else "lsd"
    figures = fit_all(histograms, family, whole_number(min_visits, "min_visits", 1), True, limit)
    if model == "lsd-otb":
        figures["decided_by_one"] = decided_by_one(histograms, figures, limit)
    values = {name: plain_values(name, column)[0] for name, column in figures.items()}
    if model.startswith("nbd") and values["status"] == "ok":
        from stream_retention.model.nbd import figures_of  # scipy.optimize is slow to load.

        values = {name: value if name in _COUNTED else None for name, value in values.items()}
        values |= figures_of(cells, model == "nbd-otb", limit)
    return Fit(histogram=dict(sorted(cells.items())), **values)
