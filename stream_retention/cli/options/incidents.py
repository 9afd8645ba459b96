"""The options that stage incidents, for `simulate` and `demo`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

from stream_retention.cli.options.declaring import checked, one_of, option
from stream_retention.core.units import parse_duration

if TYPE_CHECKING:
    from stream_retention.simulator.incidents import StagedEvent

_OF_AN_ITEM = (
    *("retention_drop", "one_time_surge", "one_time_outlier", "model_misfit"),
    *("fading", "campaign_end"),
)
_OF_THE_SITE = ("audience_turnover", "holiday", "day_off")  # unless an item is named
_OF_THE_INPUT = ("outage", "one_visitor")
_KINDS = (*_OF_AN_ITEM, *_OF_THE_SITE, *_OF_THE_INPUT)


@dataclass(frozen=True)
class Incidents:
    """The incidents that `--incident` asks for, before the site's items are known."""

    wanted: list[tuple[str, str]]  # kind, and item if one was named
    age: int

    def at(self, names: Sequence[str], end: int) -> list["StagedEvent"]:
        """By default each kind hits another item, from the second on."""
        from stream_retention.simulator.incidents import StagedEvent

        incidents = []
        for kind, name in self.wanted:
            place: int | None = (_KINDS.index(kind) + 1) % len(names)
            if (name == "site" and kind != "one_time_outlier") or (
                not name and kind in _OF_THE_SITE
            ):
                place = None
            elif name and (name not in names or kind in _OF_THE_INPUT):
                known = ", ".join(names[:8])
                raise typer.BadParameter(
                    f"{kind} cannot be staged for {name!r}. Items are {known}, ...",
                    param_hint="--incident",
                )
            elif name:
                place = names.index(name)
            incidents.append(StagedEvent(kind, place, end - self.age))
        return incidents


def incident_options(
    incident: Annotated[
        list[str] | None, option("KIND[=ITEM]", f"Stage one of {', '.join(_KINDS)}. Repeatable.")
    ] = None,
    incident_age: Annotated[str, option("DURATION", "How long before the end it begins.")] = "3d",
) -> Incidents:
    pairs = (each.partition("=") for each in incident or ())
    wanted = [(one_of("--incident", kind, _KINDS), item) for kind, _, item in pairs]
    return Incidents(
        wanted, checked("--incident-age", parse_duration, incident_age, zero_allowed=True)
    )
