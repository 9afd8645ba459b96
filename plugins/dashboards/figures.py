"""The panels that the whole site and a single item both have."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from .frame import WINDOW
from .panels import SHARE, lines, metric, number, with_interval

_PI = (
    "The estimated share of visitors who came just once, beyond those whom the regulars' own "
    "habits explain. It reads too low until the window is full."
)
_Q = (
    "Of the other visitors' visits, the share made by people who stay. Higher is better. It reads "
    "too low until the window is full."
)
_BAND = "The band is the 95% interval: a change inside it may be chance."


def add_headline(board: Dashboard, prefix: str, selector: str) -> None:
    for title, about, name, unit in (
        ("Visitors", "People with a visit in the window.", "visitors", "short"),
        ("One-timers", _PI, "pi", SHARE),
        ("Loyalty", _Q, "q", SHARE),
        (
            "Will return",
            "The forecast share of them who come in the next window, learned from earlier ones.",
            "forecast_return_ratio",
            SHARE,
        ),
        (
            "Did return",
            "The share of the previous window's visitors seen in this one.",
            "observed_return_ratio",
            SHARE,
        ),
    ):
        board.with_panel(number(title, about, metric(prefix + name, selector), unit))
    about = "How much of the window was seen. Under 100%, one-timers and loyalty read too low."
    board.with_panel(number("Coverage", about, metric("window_coverage_ratio", WINDOW), SHARE))


def add_history(board: Dashboard, prefix: str, selector: str) -> None:
    def of(**names: str) -> dict[str, str]:
        return {legend: metric(prefix + name, selector) for legend, name in names.items()}

    board.with_panel(with_interval("One-timers (pi)", f"{_PI} {_BAND}", f"{prefix}pi", selector))
    board.with_panel(with_interval("Loyalty (q)", f"{_Q} {_BAND}", f"{prefix}q", selector))
    board.with_panel(
        lines(
            "Return: forecast and observed",
            "The forecast and its 95% range are for the next window, and the observation is of the "
            "last. The model's own figure takes no account of the site's past.",
            of(
                Forecast="forecast_return_ratio",
                Low="forecast_low_ratio",
                High="forecast_high_ratio",
                Observed="observed_return_ratio",
                Model="expected_return_ratio",
            ),
            SHARE,
        )
    )
    board.with_panel(
        lines(
            "Returned, new and lost visitors",
            "Visitors of both this window and the previous one, of this one only, and of the "
            "previous one only.",
            of(Returned="returned_visitors", New="new_visitors", Lost="lost_visitors"),
        )
    )
