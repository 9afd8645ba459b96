"""What a figure's declaration holds. `catalogue.py` has the declarations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any


class Unit(StrEnum):
    """The kind of a figure's value."""

    COUNT = auto()
    SHARE = auto()  # from 0 to 1
    NUMBER = auto()
    FLAG = auto()  # true or false
    CHOICE = auto()  # one of the figure's `choices`
    COLLECTION = auto()  # many values, so that no cell can hold it


class Prerequisite(StrEnum):
    """What a period must have for a figure to be worth a column."""

    PREVIOUS_PERIOD = auto()
    NEXT_PERIOD = auto()
    WATCH = auto()  # It is watched for a drop.


@dataclass(frozen=True, kw_only=True)
class Listing:
    """A figure's column in the table, on the page and, if it has a metric, in the dashboards."""

    place: int  # from the left
    qualifier: str = ""  # follows the label. {wait} is the time that newcomers had to come back.
    prerequisite: Prerequisite | None = None
    if_unknown: str = ""  # in place of a dash
    has_trend: bool = False  # The page draws its past beside it.
    in_dashboards: bool = True


@dataclass(frozen=True, kw_only=True)
class Figure:
    """One thing that is told of each item, or of each group of newcomers.

    A figure with a `ratio_of` is worked out where it is shown. Every other is a field of the JSON.
    """

    name: str
    label: str  # for people
    unit: Unit
    help: str  # for its metric and the manual
    metric: str | None = None  # without the prefix. A choice is exported as its place.
    choices: tuple[str, ...] = ()
    ratio_of: tuple[str, str] | None = None

    # How far its value can be trusted. These name other figures.
    interval: tuple[str, str] | None = None  # the ends of its 95% range
    is_estimate: bool = False  # It is withheld while that range is too wide to mean anything.
    provisional_if: tuple[str, str] | None = None  # a figure and its value. Then it gets a *.
    based_on: str | None = None  # It is withheld while this count is too small.

    # Where people see it.
    listing: Listing | None = None
    symbol: str = ""  # in the model
    meaning: str = ""  # what the legends of the table and the page say
    tile: str | None = None  # It heads the page, with its range or else these words below it.
    panel: str = ""  # It heads the dashboards, with this description.
    in_page_data: bool = True  # False keeps the page small.

    def value_in(self, record: Any) -> Any:
        """Its value in an `ItemStats` or an `Arrival`. None is unknown."""
        if self.ratio_of is None:
            return getattr(record, self.name)
        part, whole = (getattr(record, name) for name in self.ratio_of)
        if part is None or not whole:
            return None
        return part / whole


class Catalogue(Mapping[str, Figure]):
    """The figures of one kind of thing by name, in the order of their metrics."""

    def __init__(self, *figures: Figure) -> None:
        self._figures = {figure.name: figure for figure in figures}

    def __getitem__(self, name: str) -> Figure:
        return self._figures[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def stored(self) -> list[Figure]:
        """Those that are fields of the JSON."""
        return [figure for figure in self.values() if figure.ratio_of is None]

    def by_metric(self) -> dict[str, Figure]:
        """Those that have a metric, by its name."""
        return {figure.metric: figure for figure in self.values() if figure.metric}

    def listed(self) -> list[Figure]:
        """Those that have a column, from left to right."""
        places = {each.name: each.listing.place for each in self.values() if each.listing}
        return [self[name] for name in sorted(places, key=places.__getitem__)]
