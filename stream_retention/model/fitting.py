"""Fit a model to every item's histogram in one call."""

import math

import numpy as np
from scipy.special import chdtrc

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.model.estimation import fit_lsd, fit_lsd_otb, lsd_otb_stderrs, lsd_t_stderr
from stream_retention.model.goodness import chi_square
from stream_retention.model.histograms import Histograms
from stream_retention.model.intervals import pi_interval, q_interval
from stream_retention.model.likelihood import Counts, log_likelihood
from stream_retention.model.usage import Usage, usage_of

MODELS = ("lsd-otb", "lsd")
STATUSES = ("ok", "too_few", "no_repeats")
OK, TOO_FEW, NO_REPEATS = range(3)

_GROUPS = (
    ("status", "visitors", "visits", "repeat_visitors"),
    ("q", "pi", "q_stderr", "pi_stderr", "log_likelihood"),
    ("chi_square", "degrees_of_freedom"),
    ("q_low", "q_high"),
    ("pi_low", "pi_high"),
    Usage._fields,
)
_NAMES = [name for group in _GROUPS for name in group]
_TOTALS, _ESTIMATES, _TEST, _Q_LIMITS, _PI_LIMITS, _USAGE = (_NAMES.index(g[0]) for g in _GROUPS)
_LOG = np.log(np.arange(1, 257))

# A column for each figure, with a row for each item. NaN stands for unknown.
Figures = dict[str, Floats]


def fit_all(histograms: Histograms, model: str, min_visits: int, intervals: bool = True) -> Figures:
    rows = np.full((histograms.size, len(_NAMES)), np.nan)
    _fit_all(*histograms, model == "lsd", min_visits, intervals, rows)
    figures = dict(zip(_NAMES, rows.T, strict=True))
    figures["p_value"] = chdtrc(figures["degrees_of_freedom"], figures["chi_square"])
    return figures


@kernel
def _put(row: Floats, first: int, values: tuple[float, ...]) -> None:
    for index in range(len(values)):
        row[first + index] = values[index]


@kernel
def _summarise(r: Floats, f: Floats) -> tuple[Counts, float]:
    """The sufficient counts, and Σ f·ln r."""
    singles = repeaters = beyond_two = log_r_sum = 0.0
    for cell in range(len(r)):
        if r[cell] == 1:
            singles = f[cell]
        else:
            repeaters += f[cell]
            beyond_two += (r[cell] - 2) * f[cell]
            log_r = _LOG[int(r[cell]) - 1] if r[cell] <= len(_LOG) else math.log(r[cell])
            log_r_sum += f[cell] * log_r
    return Counts(singles, repeaters, beyond_two), log_r_sum


@kernel
def _fit_one(
    r: Floats, f: Floats, plain_only: bool, min_visits: int, intervals: bool, row: Floats
) -> None:
    counts, log_r_sum = _summarise(r, f)
    visitors = counts.singles + counts.repeaters
    visits = visitors + counts.repeaters + counts.beyond_two
    status = TOO_FEW if visits < min_visits else NO_REPEATS if counts.repeaters == 0 else OK
    _put(row, _TOTALS, (float(status), visitors, visits, counts.repeaters))
    if status != OK:
        return

    plain = fit_lsd(counts)
    if plain_only:
        lsd, pi = plain, 0.0
        t_stderr, pi_stderr = lsd_t_stderr(counts, plain), math.nan
    else:
        lsd, pi = fit_lsd_otb(counts, plain)
        t_stderr, pi_stderr = lsd_otb_stderrs(counts, lsd, pi)
    height = log_likelihood(counts, lsd, plain_only) - log_r_sum
    _put(row, _ESTIMATES, (lsd.q, pi, t_stderr / (1 + lsd.odds), pi_stderr, height))
    _put(row, _USAGE, usage_of(lsd, pi))

    statistic, cells = chi_square(r, f, visitors, lsd, pi)
    freedom = cells - (2 if plain_only else 3)
    if freedom >= 1:
        _put(row, _TEST, (statistic, float(freedom)))
    if intervals:
        _put(row, _Q_LIMITS, q_interval(counts, lsd, t_stderr, plain_only))
        if not plain_only:
            _put(row, _PI_LIMITS, pi_interval(counts, lsd, pi, plain, t_stderr, pi_stderr))


@kernel
def _fit_all(
    offsets: Ints,
    r: Floats,
    f: Floats,
    plain_only: bool,
    min_visits: int,
    intervals: bool,
    rows: Floats,
) -> None:
    for item in range(len(rows)):
        start, end = offsets[item], offsets[item + 1]
        _fit_one(r[start:end], f[start:end], plain_only, min_visits, intervals, rows[item])
