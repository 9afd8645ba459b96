"""A figure's value as the table writes it. `page/figures.js` does the same for the page."""

import numpy as np

from stream_retention.outputs.reports.columns import FEWEST_COMPARED, data_needed
from stream_retention.results.figure import Figure, Unit
from stream_retention.results.newcomers import Arrival
from stream_retention.results.snapshot import ItemStats


def cell_of(figure: Figure, record: ItemStats | Arrival) -> str:
    if lack := _lack(figure, record):
        return lack
    value = figure.value_in(record)
    if value is None:
        return figure.listing.if_unknown if figure.listing and figure.listing.if_unknown else "-"
    text = _in_unit(value, figure.unit)
    if figure.provisional_if:
        other, its_value = figure.provisional_if
        if getattr(record, other) == its_value:
            return f"{text}*"
    low, high = _interval(figure, record)
    if low is None or high is None:
        return text
    return f"{text} ({100 * low:.0f}-{100 * high:.0f})"


def _in_unit(value: float | str, unit: Unit) -> str:
    match unit:
        case Unit.COUNT:
            return f"{value:,}"
        case Unit.SHARE:
            return f"{value:.0%}"
        case Unit.NUMBER:
            return f"{value:.2f}"
        case Unit.FLAG:
            return "yes" if value else "no"
        case _:
            return str(value)


def _interval(figure: Figure, record: ItemStats | Arrival) -> tuple[float | None, float | None]:
    if figure.interval is None:
        return None, None
    low, high = figure.interval
    return getattr(record, low), getattr(record, high)


def _lack(figure: Figure, record: ItemStats | Arrival) -> str:
    """What it would take for the value to mean something. Empty if it does."""
    if figure.based_on:
        missing = FEWEST_COMPARED - getattr(record, figure.based_on)
        if missing > 0:
            return f"needs {missing} more"
    if figure.is_estimate and isinstance(record, ItemStats):
        low, high = np.array(_interval(figure, record), float)
        repeaters = np.array(record.repeat_visitors * record.sampling_rate)
        if times := data_needed(low, high, repeaters):
            return f"needs {times:.0f}x"
    return ""
