"""The metrics of the signals."""

from collections.abc import Iterator, Sequence

from prometheus_client.core import Metric

from stream_retention.events.dimensions import shown
from stream_retention.outputs.metrics.exported import Chooser, Scope
from stream_retention.outputs.metrics.families import labelled_gauge
from stream_retention.results.refit import Report
from stream_retention.signals.scores import SIGNALS, SILENCES

# Metric, field of `SignalVerdict`, help.
_FIGURES = (
    ("alert", "is_on", "Whether the signal is on"),
    ("signal_effect", "effect", "Size of what the signal sees, as a ratio"),
    ("signal_evidence", "evidence", "Standard errors beyond what many items and looks explain"),
)


def signal_families(report: Report, scopes: Sequence[Scope], chooser: Chooser) -> Iterator[Metric]:
    watched = [
        (str(snapshot.window), verdicts)
        for snapshot in report.snapshots
        if (verdicts := snapshot.items.verdicts).judged or verdicts.silenced
    ]
    changes = {(window, each.name): each for window, v in watched for each in v.changes}
    for prefix, labels, whose, rows in scopes:
        judged = [
            ([*row.labels, verdict.signal], verdict)
            for row in rows
            for verdict in row.snapshot.items.verdicts.of(row.key)
        ]
        for name, field, help_text in _FIGURES:
            values = ((own, float(getattr(verdict, field))) for own, verdict in judged)
            yield labelled_gauge(prefix + name, help_text + whose, [*labels, "signal"], values)
        falls = (
            ([*row.labels, change.kind], change.effect)
            for row in rows
            if (change := changes.get((row.labels[-1], row.key)))
        )
        help_text = f"Share lost in a fall of traffic that is no loss of loyalty{whose}"
        yield labelled_gauge(f"{prefix}traffic_fall_ratio", help_text, [*labels, "kind"], falls)
    sentences = (
        ([shown(x.name), window, x.kind, chooser.steady((window, x.name, x.kind), x.sentence)], 1)
        for window, verdicts in watched
        for x in verdicts.explained_alerts
    )
    labels = ["item", "window", "signal", "summary"]
    yield labelled_gauge("alert_info", "Each alert that is on, in a sentence", labels, sentences)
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
