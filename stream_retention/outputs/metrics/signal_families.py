"""The metrics of the signals."""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client.core import Metric

from stream_retention.outputs.metrics.families import labelled_gauge
from stream_retention.results.refit import Report
from stream_retention.signals.scores import SIGNALS, SILENCES, SITE_NAME

# Metric, field of `Verdict`, help.
_FIGURES = (
    ("alert", "is_on", "Whether the signal is on"),
    ("signal_effect", "effect", "Size of what the signal sees, as a ratio"),
    ("signal_evidence", "evidence", "Standard errors beyond what many items and looks explain"),
)


def signal_families(
    report: Report, exported: Mapping[Any, list[dict[str, Any]]]
) -> Iterator[Metric]:
    watched = [
        (str(snapshot.window), verdicts)
        for snapshot in report.snapshots
        if (verdicts := snapshot.items.verdicts).judged or verdicts.silenced
    ]
    of_items = [
        ([item["item"], window, verdict.signal], verdict)
        for window, verdicts in watched
        for item in exported[window]
        for verdict in verdicts.of(item["item"])
    ]
    of_site = [
        ([w, each.signal], each) for w, verdicts in watched for each in verdicts.of(SITE_NAME)
    ]
    for name, field, help_text in _FIGURES:
        items, site = (
            [(labels, float(getattr(verdict, field))) for labels, verdict in each]
            for each in (of_items, of_site)
        )
        yield labelled_gauge(name, help_text, ["item", "window", "signal"], items)
        yield labelled_gauge(
            f"site_{name}", f"{help_text}, for the whole site", ["window", "signal"], site
        )
    silences = (
        ([window, signal, reason], float(verdicts.silenced.get(signal) == reason))
        for window, verdicts in watched
        for signal in SIGNALS
        for reason in SILENCES
    )
    yield labelled_gauge(
        "signal_silenced",
        "Whether the signal cannot be judged",
        ["window", "signal", "reason"],
        silences,
    )
