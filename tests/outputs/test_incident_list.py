"""Every incident can be seen in a terminal."""

import io
from dataclasses import replace
from datetime import timedelta

from stream_retention.outputs.reports.table_report import write_table
from tests.support.staged_loss import clicks, tracker_of


def table_of(report):
    write_table(report, file := io.StringIO(), top=0)
    return " ".join(file.getvalue().split())


def test_one_that_ended_before_the_window_is_listed():
    text = table_of(tracker_of(clicks(45, away=range(30, 35)))._report())
    assert text.startswith("Nothing stands out from chance in this period. Incidents: 2025-0")
    assert "Whole site fewer return visits:" in text and "back to the usual" in text


def test_those_that_the_findings_leave_out_are_listed():
    report = tracker_of(clicks(40, away=range(35, 40)))._report()
    assert table_of(report).startswith("- Returning visitors have been ")
    assert "Other incidents" not in table_of(report)

    (first,) = report.incidents
    since = first.since.replace(month=4, day=5, hour=0)
    others = [
        replace(
            first,
            scope="item",
            item=f"/{n}\x1b",
            since=since,
            ended=since + timedelta(days=n) if n else None,
            outcome="new_normal" if n else None,
            visits_lost=10 + n,
            summary=f"Of page {n}.",
        )
        for n in range(9)
    ]
    snapshot = replace(report.snapshots[0], incidents=[first, *others])
    text = table_of(replace(report, snapshots=[snapshot]))
    assert [(f"Of page {n}." in text) + (f"/{n}\\x1b" in text) for n in range(9)] == [1] * 9
    assert "2025-04-05 /1\\x1b fewer return visits: 11 visits lost, now the usual level" in text
    assert "2025-04-05 to 2025-04-06 /2\\x1b" in text
