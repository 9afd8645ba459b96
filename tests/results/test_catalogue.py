"""The catalogue of figures agrees with the public classes and with the manual."""

import re
from collections.abc import Mapping
from dataclasses import fields
from types import NoneType, UnionType
from typing import get_args, get_origin

import pytest

from stream_retention.results.catalogue import ARRIVAL_FIGURES, ITEM_FIGURES
from stream_retention.results.figure import Unit
from stream_retention.results.newcomers import Arrival
from stream_retention.results.snapshot import ItemStats
from tests.support.availability import ROOT

UNITS = {
    int: {Unit.COUNT},
    float: {Unit.SHARE, Unit.NUMBER},
    bool: {Unit.FLAG},
    str: {Unit.CHOICE},
    list: {Unit.COLLECTION},
    Mapping: {Unit.COLLECTION},
}


def known_type(annotation):
    if isinstance(annotation, UnionType):
        (annotation,) = set(get_args(annotation)) - {NoneType}
    return get_origin(annotation) or annotation


@pytest.mark.parametrize(
    ("catalogue", "public", "no_figures"),
    [(ITEM_FIGURES, ItemStats, {"item", "k"}), (ARRIVAL_FIGURES, Arrival, {"name"})],
)
def test_each_public_field_is_declared_with_a_unit_of_its_type(catalogue, public, no_figures):
    types = {each.name: known_type(each.type) for each in fields(public)}
    assert {figure.name for figure in catalogue.stored()} == set(types) - no_figures
    for figure in catalogue.stored():
        assert figure.unit in UNITS[types[figure.name]], figure.name
        assert bool(figure.choices) == (figure.unit == Unit.CHOICE)


@pytest.mark.parametrize("catalogue", [ITEM_FIGURES, ARRIVAL_FIGURES])
def test_the_page_gets_all_that_a_listed_figure_needs(catalogue):
    on_page = {name for name, figure in catalogue.items() if figure.in_page_data}
    for figure in catalogue.listed():
        needed = {figure.name, *(figure.interval or ()), *(figure.ratio_of or ())}
        if figure.based_on:
            needed.add(figure.based_on)
        if figure.provisional_if:
            needed.add(figure.provisional_if[0])
        assert needed <= on_page
    places = [figure.listing.place for figure in catalogue.listed()]
    assert len(set(places)) == len(places)


def test_the_manual_has_each_figures_metric_field_and_help():
    manual = (ROOT / "docs/metrics.md").read_text()
    rows = re.findall(r"(?m)^\| `_(\w+)` \| `(\w+)` \| (.*) \|$", manual)
    assert rows == [
        (metric, figure.name, figure.help)
        for catalogue in (ITEM_FIGURES, ARRIVAL_FIGURES)
        for metric, figure in catalogue.by_metric().items()
    ]
