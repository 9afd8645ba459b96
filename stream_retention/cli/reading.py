"""The options of every command that reads input."""

from datetime import UTC, tzinfo
from typing import Annotated
from zoneinfo import ZoneInfo

from stream_retention.cli.groups import checked, one_of, option
from stream_retention.formats.options import FORMATS, ItemRule, ReadOptions

SessionTimeout = Annotated[str, option("DURATION", "A longer pause starts a new session.")]
MinVisits = Annotated[int, option("N", "Fit only items with at least this many visits.", min=1)]


def _zone(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone: write it like Europe/Vienna") from None


def reading_options(
    format: Annotated[str, option("NAME", f"One of {', '.join(FORMATS)}.")] = "auto",
    visitor_field: Annotated[
        str | None, option("NAME", "The field that holds the visitor.")
    ] = None,
    item_field: Annotated[str | None, option("NAME", "The field that holds the item.")] = None,
    time_field: Annotated[str | None, option("NAME", "The field that holds the time.")] = None,
    timezone: Annotated[str, option("ZONE", "For times that name no zone.")] = "UTC",
    date_order: Annotated[str | None, option("dmy|mdy", "For dates like 03/04/2026.")] = None,
    item_rule: Annotated[
        list[str] | None,
        option("REGEX=NAME", "Count matching items as NAME. Repeatable; the first match wins."),
    ] = None,
    no_filter: Annotated[
        bool, option(None, "Keep robots, static assets, errors and all methods.", "--no-filter")
    ] = False,
) -> ReadOptions:
    return ReadOptions(
        format=one_of("--format", format, FORMATS),
        visitor_field=visitor_field,
        item_field=item_field,
        time_field=time_field,
        timezone=checked("--timezone", _zone, timezone),
        date_order=date_order and one_of("--date-order", date_order, ("dmy", "mdy")),
        item_rules=tuple(checked("--item-rule", ItemRule.parse, rule) for rule in item_rule or ()),
        filter=not no_filter,
    )


def meaning_of(options: ReadOptions) -> dict[str, str]:
    """The settings that saved counts depend on. A default is empty, so new ones can be added."""
    return {
        "--visitor-field": options.visitor_field or "",
        "--item-field": options.item_field or "",
        "--time-field": options.time_field or "",
        "--timezone": "" if options.timezone is UTC else str(options.timezone),
        "--date-order": options.date_order or "",
        "--item-rule": " ".join(
            f"{rule.pattern.pattern}={rule.name}" for rule in options.item_rules
        ),
        "--no-filter": "" if options.filter else "set",
    }
