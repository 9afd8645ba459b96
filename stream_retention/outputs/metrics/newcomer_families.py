"""The metrics of arrivals, cohorts and findings."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from stream_retention.outputs.metrics.exported import Chooser
from stream_retention.outputs.metrics.families import labelled_gauge
from stream_retention.results.refit import Report

_MOST_GROUPS, _MOST_COHORTS = 10, 12
# Metric, field of `Arrival`, help.
_FIGURES = (
    ("visitors", "visitors", "Newcomers of the window, by how they first came"),
    ("repeat_visitors", "repeat_visitors", "Those of them with a second session in it"),
    ("came_back_ratio", "came_back", "Share of newcomers who came back, given equal time"),
    ("came_back_low_ratio", "came_back_low", "Lower end of that share's 95% interval"),
    ("came_back_high_ratio", "came_back_high", "Upper end of that share's 95% interval"),
)


def newcomer_families(report: Report, chooser: Chooser) -> Iterator[Metric]:
    groups = [
        ([str(snapshot.window), dimension, group.name], group)
        for snapshot in report.snapshots
        for dimension, rows in snapshot.arrivals.items()
        for group in rows[:_MOST_GROUPS]
    ]
    for name, field, help_text in _FIGURES:
        values = ((labels, getattr(group, field)) for labels, group in groups)
        yield labelled_gauge(f"arrival_{name}", help_text, ["window", "by", "name"], values)
    cohorts = {
        f"{each.start:%Y-%m-%d %H:%M}".removesuffix(" 00:00"): each
        for each in report.snapshots[0].cohorts[-_MOST_COHORTS:]
    }
    sizes = (([start], each.visitors) for start, each in cohorts.items())
    yield labelled_gauge("cohort_visitors", "Visitors who first came then", ["cohort"], sizes)
    cells = (
        ([start, f"{later + 1:02}"], returned / each.visitors)
        for start, each in cohorts.items()
        for later, returned in enumerate(each.returned)
        if each.visitors and not each.unfinished[later]
    )
    help_text = "Share of them with a session so many periods later"
    yield labelled_gauge("cohort_return_ratio", help_text, ["cohort", "later"], cells)
    findings = (
        (
            [
                x.scope,
                x.kind,
                chooser.steady((x.scope, x.name, x.kind), f"{x.sentence} {x.look_at}"),
            ],
            1,
        )
        for x in report.findings
    )
    labels = ["scope", "kind", "summary"]
    yield labelled_gauge("finding_info", "What the data supports beyond chance", labels, findings)
