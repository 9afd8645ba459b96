"""The few kinds of panel. Each must be given a description."""

from collections.abc import Mapping
from string import ascii_uppercase
from typing import Any, TypeVar

from grafana_foundation_sdk.builders import barchart, common, prometheus, stat, table, timeseries
from grafana_foundation_sdk.builders.dashboard import FieldColor
from grafana_foundation_sdk.models.common import (
    BigValueGraphMode,
    LegendDisplayMode,
    LegendPlacement,
)
from grafana_foundation_sdk.models.dashboard import (
    DataTransformerConfig,
    DynamicConfigValue,
    FieldColorModeId,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

from .frame import SOURCE

SHARE = "percentunit"
_MOST_POINTS = 10_080  # a step of two minutes in 14 days, and under what Prometheus allows
Panel = TypeVar("Panel", barchart.Panel, stat.Panel, table.Panel, timeseries.Panel)
Queries = Mapping[str, str]  # by legend


def metric(name: str, selector: str, by: str = "") -> str:
    """Two services in one job give the same answer, so this is the larger and not the sum."""
    return f"max{f' by ({by}) ' if by else ''}(stream_retention_{name}{{{selector}}})"


def settings(values: Mapping[str, Any]) -> list[DynamicConfigValue]:
    return [DynamicConfigValue(name, value) for name, value in values.items()]


def _filled(panel: Panel, title: str, about: str, queries: Queries, size: tuple[int, int]) -> Panel:
    panel.title(title).description(about).datasource(SOURCE).span(size[0]).height(size[1])
    for letter, (legend, expression) in zip(ascii_uppercase, queries.items(), strict=False):
        query = prometheus.Dataquery().ref_id(letter).expr(expression).legend_format(legend)
        if isinstance(panel, timeseries.Panel):
            query.range()
        else:
            query.instant()
        if isinstance(panel, table.Panel | barchart.Panel):
            query.format(PromQueryFormat.TABLE)
        panel.with_target(query)
    return panel


def _legend() -> common.VizLegendOptions:
    legend = common.VizLegendOptions().show_legend(True).display_mode(LegendDisplayMode.LIST)
    return legend.placement(LegendPlacement.BOTTOM)


def number(title: str, about: str, expression: str, unit: str = "short") -> stat.Panel:
    return (
        _filled(stat.Panel(), title, about, {title: expression}, (4, 4))
        .unit(unit)
        .no_value("unknown")
        .graph_mode(BigValueGraphMode.NONE)
        .color_scheme(FieldColor().mode(FieldColorModeId.FIXED).fixed_color("text"))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
    )


def lines(title: str, about: str, queries: Queries, unit: str = "short") -> timeseries.Panel:
    panel = _filled(timeseries.Panel(), title, about, queries, (12, 8))
    # Grafana rounds the range's end down to a step. By default, one would be half an hour.
    panel.max_data_points(_MOST_POINTS)
    return panel.unit(unit).axis_soft_min(0).legend(_legend())


def with_interval(title: str, about: str, name: str, selector: str) -> timeseries.Panel:
    ends = {"Estimate": "", "95% low": "_low", "95% high": "_high"}
    queries = {legend: metric(name + suffix, selector) for legend, suffix in ends.items()}
    return with_band(lines(title, about, queries, SHARE).max(1), "95% low", "95% high")


def with_band(panel: timeseries.Panel, low: str, high: str) -> timeseries.Panel:
    """Draws the two lines with these legends as one band."""
    band = {"custom.fillBelowTo": low, "custom.fillOpacity": 20, "custom.lineWidth": 0}
    return (
        panel.color_scheme(FieldColor().mode(FieldColorModeId.FIXED).fixed_color("blue"))
        .override_by_name(high, settings(band))
        .override_by_name(low, settings({"custom.lineWidth": 0}))
    )


def _as_columns(panel: Panel, queries: Queries) -> Panel:
    """Joins the queries on their labels, and names each column by its legend."""
    letters = [f" #{letter}" for letter in ascii_uppercase] if len(queries) > 1 else [""]
    names = {f"Value{letter}": name for letter, name in zip(letters, queries, strict=False)}
    options = {"excludeByName": {"Time": True}, "renameByName": names}
    panel.with_transformation(DataTransformerConfig("merge", options={}))
    return panel.with_transformation(DataTransformerConfig("organize", options=options))


def rows(title: str, about: str, queries: Queries, size: tuple[int, int]) -> table.Panel:
    return _as_columns(_filled(table.Panel(), title, about, queries, size), queries).no_value("-")


def grid(title: str, about: str, expression: str, labels: tuple[str, str]) -> table.Panel:
    """A row for each value of the first label, and a column for each of the second."""
    options = {"rowField": labels[0], "columnField": labels[1], "valueField": "Value"}
    panel = _filled(table.Panel(), title, about, {title: expression}, (24, 9))
    return panel.with_transformation(DataTransformerConfig("groupingToMatrix", options=options))


def bars(title: str, about: str, queries: Queries, label: str) -> barchart.Panel:
    panel = _as_columns(_filled(barchart.Panel(), title, about, queries, (12, 8)), queries)
    by_label = DataTransformerConfig("sortBy", options={"sort": [{"field": label}]})
    return panel.with_transformation(by_label).x_field(label).decimals(0).legend(_legend())
