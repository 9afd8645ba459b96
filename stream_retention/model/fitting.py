"""Fit a model to every item's histogram in one call."""

import math

import numpy as np

from stream_retention.compiled.arrays import Floats, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.core.parallel import THREADS, map_in_order
from stream_retention.model import censored
from stream_retention.model.estimation import fit_lsd, fit_lsd_otb, lsd_otb_stderrs, lsd_t_stderr
from stream_retention.model.goodness import chi_square
from stream_retention.model.histograms import Histograms
from stream_retention.model.intervals import pi_interval, q_interval
from stream_retention.model.likelihood import Curve, SufficientCounts, curve_at, log_likelihood
from stream_retention.model.tails import chi_square_tail
from stream_retention.model.usage import Usage, usage_of

STATUSES = ("ok", "too_few", "no_repeats")
NO_LIMIT = 2**62
OK, TOO_FEW, NO_REPEATS = range(3)

_GROUPS = (
    ("status", "visitors", "visits", "repeat_visitors", "censored_visitors"),
    ("q", "pi", "q_stderr", "pi_stderr", "log_likelihood", "gain"),
    ("chi_square", "degrees_of_freedom"),
    ("q_low", "q_high"),
    ("pi_low", "pi_high"),
    Usage._fields,
)
_NAMES = [name for group in _GROUPS for name in group]
_TOTALS, _ESTIMATES, _TEST, _Q_LIMITS, _PI_LIMITS, _USAGE = (_NAMES.index(g[0]) for g in _GROUPS)
_VISITORS, _BEYOND = _NAMES.index("visitors"), _NAMES.index("censored_visitors")
_RUN = 2048  # items that a thread takes at a time
_LOG = np.log(np.arange(1, 257))

# A column for each figure, with a row for each item. NaN stands for unknown.
Figures = dict[str, Floats]


def fit_all(
    histograms: Histograms,
    model: str,
    min_visits: int,
    intervals: bool = True,
    limit: int = NO_LIMIT,
) -> Figures:
    """Visitors with over `limit` visits are censored."""
    columns, plain_only = np.empty((len(_NAMES), histograms.size)), model == "lsd"

    def fit_from(first: int) -> None:
        _fit_run(*histograms, first, plain_only, min_visits, intervals, limit, columns)

    if histograms.size > _RUN:
        map_in_order([fit_from] * THREADS, range(0, histograms.size, _RUN))
    else:
        fit_from(0)
    if limit < NO_LIMIT:  # Apart, so that it is compiled only where it is used.
        _fit_censored(*histograms, plain_only, intervals, limit, columns)
    figures = dict(zip(_NAMES, columns, strict=True))
    figures["censored_visitors"][figures["status"] != OK] = np.nan
    figures["p_value"] = chi_square_tail(figures["degrees_of_freedom"], figures["chi_square"])
    figures["aic"] = 2 * ((1 if plain_only else 2) - figures["log_likelihood"])
    figures["pi_p_value"] = boundary_p_value(figures.pop("gain"))
    return figures


def boundary_p_value(gain: Floats) -> Floats:
    """Of the likelihood ratio against π = 0. There, half of all samples gain nothing."""
    p_values = np.empty(len(gain))
    _boundary_p_values(gain, p_values)
    return p_values


@kernel
def _boundary_p_values(gain: Floats, p_values: Floats) -> None:
    for row in range(len(gain)):
        p_values[row] = 1.0 if gain[row] < 1e-9 else math.erfc(math.sqrt(gain[row])) / 2


@kernel
def _put(row: Floats, first: int, values: tuple[float, ...]) -> None:
    for index in range(len(values)):
        row[first + index] = values[index]


@kernel
def _summarise(r: Floats, f: Floats) -> tuple[SufficientCounts, float]:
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
    return SufficientCounts(singles, repeaters, beyond_two), log_r_sum


@kernel
def _describe(
    r: Floats, f: Floats, lsd: Curve, pi: float, plain_only: bool, limit: int, row: Floats
) -> None:
    _put(row, _USAGE, usage_of(lsd, pi))
    statistic, cells = chi_square(r, f, row[_VISITORS], lsd, pi, limit)
    freedom = cells - (2 if plain_only else 3)
    if freedom >= 1:
        _put(row, _TEST, (statistic, float(freedom)))


@kernel
def _fit_one(
    r: Floats,
    f: Floats,
    plain_only: bool,
    min_visits: int,
    intervals: bool,
    limit: int,
    row: Floats,
) -> None:
    counts, log_r_sum = _summarise(r, f)
    visitors = counts.singles + counts.repeaters
    visits = visitors + counts.repeaters + counts.beyond_two
    status = TOO_FEW if visits < min_visits else NO_REPEATS if counts.repeaters == 0 else OK
    beyond, cell = 0.0, len(r) - 1
    while cell >= 0 and r[cell] > limit:
        beyond, cell = beyond + f[cell], cell - 1
    if status == OK and beyond == counts.repeaters:  # Nothing then bounds q.
        status = TOO_FEW
    _put(row, _TOTALS, (float(status), visitors, visits, counts.repeaters, beyond))
    if status != OK or beyond > 0:
        return

    plain = fit_lsd(counts)
    if plain_only:
        lsd, pi = plain, 0.0
        t_stderr, pi_stderr = lsd_t_stderr(counts, plain), math.nan
    else:
        lsd, pi = fit_lsd_otb(counts, plain)
        t_stderr, pi_stderr = lsd_otb_stderrs(counts, lsd, pi)
    height = log_likelihood(counts, lsd, plain_only)
    gain = math.nan if plain_only else height - log_likelihood(counts, plain, True)
    _put(
        row, _ESTIMATES, (lsd.q, pi, t_stderr / (1 + lsd.odds), pi_stderr, height - log_r_sum, gain)
    )
    _describe(r, f, lsd, pi, plain_only, limit, row)
    if intervals:
        _put(row, _Q_LIMITS, q_interval(counts, lsd, t_stderr, plain_only))
        if not plain_only:
            _put(row, _PI_LIMITS, pi_interval(counts, lsd, pi, plain, t_stderr, pi_stderr))


@kernel
def _fit_run(
    offsets: Ints,
    r: Floats,
    f: Floats,
    first: int,
    plain_only: bool,
    min_visits: int,
    intervals: bool,
    limit: int,
    columns: Floats,
) -> None:
    last = min(first + _RUN, len(offsets) - 1)
    for figure in range(len(columns)):
        for item in range(first, last):
            columns[figure, item] = math.nan
    for item in range(first, last):
        row, start, end = columns[:, item], offsets[item], offsets[item + 1]
        _fit_one(r[start:end], f[start:end], plain_only, min_visits, intervals, limit, row)


@kernel
def _fit_censored(
    offsets: Ints,
    r: Floats,
    f: Floats,
    plain_only: bool,
    intervals: bool,
    limit: int,
    columns: Floats,
) -> None:
    """Standard errors are here those that would give the intervals' widths."""
    for item in range(len(offsets) - 1):
        row, start, end = columns[:, item], offsets[item], offsets[item + 1]
        if row[_TOTALS] != OK or row[_BEYOND] == 0:
            continue
        while r[end - 1] > limit:
            end -= 1
        counts, log_r_sum = _summarise(r[start:end], f[start:end])
        visits = 2 * counts.repeaters + counts.beyond_two
        data = censored.Censored(counts.singles, counts.repeaters, visits, row[_BEYOND], limit)
        t, pi = censored.estimate(data, plain_only)
        height = censored.height(data, t, pi)
        gain = (
            math.nan
            if plain_only
            else height - censored.height(data, censored.best_t(data, 0.0), 0.0)
        )
        _put(row, _Q_LIMITS, censored.q_limits(data, t, pi, plain_only))
        if intervals and not plain_only:
            _put(row, _PI_LIMITS, censored.pi_limits(data, t, pi))
        q_stderr = (row[_Q_LIMITS + 1] - row[_Q_LIMITS]) / 3.92
        pi_stderr = (row[_PI_LIMITS + 1] - row[_PI_LIMITS]) / 3.92
        lsd = curve_at(t)
        _put(row, _ESTIMATES, (lsd.q, pi, q_stderr, pi_stderr, height - log_r_sum, gain))
        _describe(r[start:end], f[start:end], lsd, pi, plain_only, limit, row)
