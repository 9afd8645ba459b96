"""Panels and columns that are made from the catalogue of figures."""

from grafana_foundation_sdk.builders.dashboard import Dashboard

from stream_retention.results.catalogue import ITEM_FIGURES
from stream_retention.results.figure import Catalogue, Figure, Unit

from .frame import WINDOW
from .panels import SHARE, lines, metric, number, with_interval

_BAND = "The band is the 95% interval: a change inside it may be chance."


def query(figure: Figure, prefix: str, selector: str, by: str = "") -> str:
    return metric(f"{prefix}{figure.metric}", selector, by)


def queries_by_label(names: list[str], prefix: str, selector: str) -> dict[str, str]:
    figures = [ITEM_FIGURES[name] for name in names]
    return {figure.label: query(figure, prefix, selector) for figure in figures}


def columns_of(catalogue: Catalogue) -> list[Figure]:
    """The figures of a table, each followed by the ends of its interval."""
    columns = []
    for figure in catalogue.listed():
        if figure.metric and figure.listing and figure.listing.in_dashboards:
            columns.append(figure)
            columns += [catalogue[end] for end in figure.interval or ()]
    return columns


def add_headline(board: Dashboard, prefix: str, selector: str) -> None:
    for figure in ITEM_FIGURES.listed():
        if figure.panel:
            unit = SHARE if figure.unit == Unit.SHARE else "short"
            expression = query(figure, prefix, selector)
            board.with_panel(number(figure.label, figure.panel, expression, unit))
    about = "How much of the window was seen. Under 100%, one-timers and loyalty read too low."
    board.with_panel(number("Coverage", about, metric("window_coverage_ratio", WINDOW), SHARE))


def add_history(board: Dashboard, prefix: str, selector: str) -> None:
    for figure in ITEM_FIGURES.listed():
        if figure.is_estimate:
            title = f"{figure.label} ({figure.name})"
            about = f"{figure.panel} {_BAND}"
            board.with_panel(with_interval(title, about, f"{prefix}{figure.metric}", selector))
    returns = {
        "Forecast": ITEM_FIGURES["forecast_return"],
        "Low": ITEM_FIGURES["forecast_low"],
        "High": ITEM_FIGURES["forecast_high"],
        "Observed": ITEM_FIGURES["observed_return"],
        "Model": ITEM_FIGURES["expected_return"],
    }
    board.with_panel(
        lines(
            "Return: forecast and observed",
            "The forecast and its 95% range are for the next window, and the observation is of the "
            "last. The model's own figure takes no account of the site's past.",
            {legend: query(figure, prefix, selector) for legend, figure in returns.items()},
            SHARE,
        )
    )
    flows = ["returned_visitors", "new_visitors", "lost_visitors"]
    board.with_panel(
        lines(
            "Returned, new and lost visitors",
            "Visitors of both this window and the previous one, of this one only, and of the "
            "previous one only.",
            queries_by_label(flows, prefix, selector),
        )
    )
