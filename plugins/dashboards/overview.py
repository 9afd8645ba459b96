"""Which items keep their visitors, and which have an alert."""

from grafana_foundation_sdk.builders.common import TableSortByFieldState
from grafana_foundation_sdk.builders.dashboard import Dashboard

from .figures import add_headline, add_history
from .frame import WINDOW, annotation, frame, uid
from .panels import SHARE, metric, rows, settings

_TO_ITEM = {
    "title": "Open this item",
    "url": f"/d/{uid('item')}?${{datasource:queryparam}}&${{job:queryparam}}&${{window:queryparam}}"
    "&var-item=${__data.fields.item:percentencode}&${__url_time_range}",
}
_COLUMNS = {
    "Visitors": "visitors",
    "One-timers": "pi",
    "One-timers, low": "pi_low",
    "One-timers, high": "pi_high",
    "Loyalty": "q",
    "Loyalty, low": "q_low",
    "Loyalty, high": "q_high",
    "Will return": "expected_return_ratio",
    "Did return": "observed_return_ratio",
}


def _in_alert(name: str) -> str:
    """For items and for the site, which has no item label."""
    each = (
        f"({metric(prefix + name, WINDOW, by)} and {metric(f'{prefix}alert', WINDOW, by)} == 1)"
        for prefix, by in (("", "item, signal"), ("site_", "signal"))
    )
    return " or ".join(each)


def overview() -> Dashboard:
    about = "Which pages keep their visitors."
    board = frame("overview", "Retention: site", about, ["job", "window"], "14d")
    board.annotation(annotation("Alerts", _in_alert("alert"), "{{signal}}", "{{item}}"))
    add_headline(board, "site_", WINDOW)
    silent = metric("signal_silenced", WINDOW, "signal, reason")
    link, shares = settings({"links": [_TO_ITEM]}), settings({"unit": SHARE, "decimals": 0})
    board.with_panel(
        rows(
            "Alerts",
            "Signals that are on now. One without an item is about the whole site. Evidence is in "
            "standard errors beyond chance; an alert starts at 3.",
            {"Effect": _in_alert("signal_effect"), "Evidence": _in_alert("signal_evidence")},
            (14, 6),
        )
        .decimals(1)
        .override_by_name("item", link)
        .override_by_name("Effect", shares)
    )
    board.with_panel(
        rows(
            "Silent signals",
            "1 means silent: the windows are not yet filled, they have a gap, or there are too few "
            "items to compare. Only one window has signals.",
            {"Silent": f"{silent} == 1 or {metric('signal_silenced', WINDOW, 'signal')} == 0"},
            (10, 6),
        )
    )
    board.with_panel(
        rows(
            "Items",
            "The most visited items and all with an alert. Click one to open it. Low and high "
            "bound the 95% interval: items whose intervals overlap may not differ.",
            {column: metric(name, WINDOW, "item") for column, name in _COLUMNS.items()},
            (24, 12),
        )
        .sort_by([TableSortByFieldState().display_name("Visitors").desc(True)])
        .override_by_name("item", link)
        .override_by_regexp("/^(One-timers|Loyalty|Will|Did)/", shares)
    )
    add_history(board, "site_", WINDOW)
    return board
