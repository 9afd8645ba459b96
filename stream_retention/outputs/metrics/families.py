"""The metrics of one report. Their names are fixed; docs/metrics.md lists them."""

from collections.abc import Iterable, Iterator, Sequence
from math import log1p
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream_retention import __version__
from stream_retention.events.clicks import EventTotals
from stream_retention.outputs.metrics.exported import Scope
from stream_retention.outputs.reports.controls import escaped_name
from stream_retention.outputs.reports.json_report import summary
from stream_retention.results.refit import Report
from stream_retention.sketch.store import census

PREFIX = "stream_retention_"

# Metric, field of `ItemStats`, help.
_FIGURES = (
    ("q", "q", "Loyalty q: the share of regular visitors' visits that come from those who return"),
    ("q_low", "q_low", "Lower end of the 95% interval of q"),
    ("q_high", "q_high", "Upper end of the 95% interval of q"),
    ("q_stderr", "q_stderr", "Standard error of q"),
    ("pi", "pi", "One-time share pi: single visits beyond those that regulars explain"),
    ("pi_low", "pi_low", "Lower end of the 95% interval of pi"),
    ("pi_high", "pi_high", "Upper end of the 95% interval of pi"),
    ("pi_stderr", "pi_stderr", "Standard error of pi"),
    ("visitors", "visitors", "Visitors in the window"),
    ("visits", "visits", "Visits in the window; a session counts once"),
    ("repeat_visitors", "repeat_visitors", "Visitors with two or more visits in the window"),
    ("returned_visitors", "returned_visitors", "Visitors of both this window and the previous one"),
    ("new_visitors", "new_visitors", "Visitors of this window and not the previous one"),
    ("lost_visitors", "lost_visitors", "Visitors of the previous window and not this one"),
    (
        "expected_return_ratio",
        "expected_return",
        "Share of visitors back next window, by the model",
    ),
    ("forecast_return_ratio", "forecast_return", "Forecast share of visitors back next window"),
    ("forecast_low_ratio", "forecast_low", "Lower end of the forecast's 95% range"),
    ("forecast_high_ratio", "forecast_high", "Upper end of the forecast's 95% range"),
    ("forecast_from_history", "forecast_basis", "Whether the forecast has history to learn from"),
    ("watched", "watched", "Whether a drop in return visits would raise an alert"),
    ("smallest_drop_ratio", "smallest_drop", "Smallest drop in return visits that would be seen"),
    (
        "observed_return_ratio",
        "observed_return",
        "Share of the previous window's visitors seen again",
    ),
    ("repeat_user_ratio", "repeat_user_share", "Share of regular visitors expected back (b_R/b)"),
    ("repeat_usage_ratio", "repeat_usage_share", "Their share of regular visitors' visits (m_R/m)"),
    ("visits_per_repeat_user", "visits_per_repeat_user", "Expected visits of one who returns"),
    (
        "visits_per_new_user",
        "visits_per_new_user",
        "Expected visits of a new or a lost regular visitor",
    ),
    ("fit_p_value", "p_value", "P-value of the chi-squared test of the model"),
    ("sampling_ratio", "sampling_rate", "Share of visitors counted; 1 is exact"),
)
_VISIT_LABELS = ("1", "2", "3", "4", "5", "6", "7", "8+")


def _observed(item: dict[str, Any]) -> list[float]:
    counts = [item["histogram"].get(r, 0) for r in range(1, len(_VISIT_LABELS))]
    return [*counts, item["visitors"] - sum(counts)]


def _expected(item: dict[str, Any]) -> list[float]:
    if item["q"] is None:
        return []
    q, pi, visitors = item["q"], item["pi"], item["visitors"]
    regular = [(1 - pi) * q**r / (-r * log1p(-q)) for r in range(1, len(_VISIT_LABELS))]
    counts = [visitors * share for share in (regular[0] + pi, *regular[1:])]
    return [*counts, max(visitors - sum(counts), 0)]


_FREQUENCIES = (
    ("observed_visitors", _observed, "Visitors by their number of visits"),
    ("expected_visitors", _expected, "Visitors by their number of visits, as the model expects"),
)


def gauge(name: str, help_text: str, value: float | None) -> Metric:
    """An unknown value is left out."""
    return GaugeMetricFamily(PREFIX + name, f"{help_text}.", value=value)


def counter(name: str, help_text: str, value: float) -> Metric:
    return CounterMetricFamily(PREFIX + name, f"{help_text}.", value=value)


def labelled_gauge(
    name: str, help_text: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]
) -> Metric:
    family = GaugeMetricFamily(PREFIX + name, f"{help_text}.", labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric([escaped_name(each) for each in values], value)
    return family


def _as_number(value: float | str | None) -> float | None:
    return int(value in (True, "history")) if isinstance(value, str | bool) else value


def model_families(report: Report, scopes: Sequence[Scope]) -> Iterator[Metric]:
    snapshots = [snapshot for snapshot in report.snapshots if snapshot.end]
    for name, field, help_text in _FIGURES:
        for prefix, labels, whose, rows in scopes:
            values = ((row.labels, _as_number(row.stats[field])) for row in rows)
            yield labelled_gauge(prefix + name, help_text + whose, labels, values)
    for name, counts, help_text in _FREQUENCIES:
        cells = (
            ([*row.labels, visits], count)
            for row in scopes[0].rows
            for visits, count in zip(_VISIT_LABELS, counts(row.stats), strict=False)
        )
        yield labelled_gauge(name, help_text, ["item", "window", "visits"], cells)
    by_status = (
        ([str(each.window), status], count)
        for each in snapshots
        for status, count in summary(each.items)["status"].items()
    )
    yield labelled_gauge(
        "items", "Items by the status of their fit", ["window", "status"], by_status
    )


def health_families(report: Report, events: EventTotals) -> Iterator[Metric]:
    footprint = report.footprint
    yield counter("events_read", "Events read: those counted plus those dropped", events.read)
    yield counter("events_counted", "Events counted", events.counted)
    yield counter("events_late", "Counted events that came later than the lateness", events.late)
    dropped = CounterMetricFamily(PREFIX + "events_dropped", "Events dropped.", labels=["reason"])
    for reason, count in events.dropped.items():
        dropped.add_metric([reason], count)
    yield dropped
    robots = CounterMetricFamily(
        PREFIX + "robot_events", "Events dropped as bot.", labels=["ground"]
    )
    for ground, count in events.robots.items():
        robots.add_metric([ground], count)
    yield robots
    posing = report.posing
    yield gauge(
        "posing_visitors", "Visitors left out for showing no sign of a browser", posing.visitors
    )
    statuses = (([each], float(each == posing.status)) for each in census.STATUSES)
    yield labelled_gauge(
        "browser_check", "Whether posing robots are told apart", ["status"], statuses
    )
    yield gauge("advice", "Pieces of advice that the page and the log give", len(report.advice))
    yield gauge("last_event_timestamp_seconds", "Time of the newest event", report.last_event_time)
    yield gauge(
        "late_delay_seconds", "How far back late events are still coming", report.delay / 1e6
    )
    coverage = (([str(each.window)], each.coverage) for each in report.snapshots)
    yield labelled_gauge(
        "window_coverage_ratio", "Share of the window observed", ["window"], coverage
    )
    yield gauge("refit_duration_seconds", "Time that the last refit took", report.refit_seconds)
    yield gauge("memory_bytes", "Memory charged against the limit", footprint.memory_bytes)
    yield gauge("memory_limit_bytes", "Limit on the memory of the counts", report.max_memory)
    yield gauge("tracked_items", "Items in memory", footprint.items)
    yield gauge("tracked_pairs", "Visitor-item pairs in memory, longest window", footprint.pairs)
    yield gauge("sampled_items", "Items counted by a sample of visitors", footprint.sampled_items)
    yield counter(
        "items_evicted", "Items dropped to stay within the limits", footprint.evicted_items
    )
    early = footprint.released_early
    yield counter(
        "events_released_early", "Events held for less than the lateness, for memory", early
    )
    yield labelled_gauge("build_info", "The running version", ["version"], [([__version__], 1)])
