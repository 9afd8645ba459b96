"""The settings that saved counts depend on, and what happens when they change."""

import logging
from collections.abc import Mapping

from stream_retention.core.errors import StateError
from stream_retention.core.units import format_duration
from stream_retention.sketch.settings import Settings

log = logging.getLogger(__name__)

_TIMEOUT = "--session-timeout"
_WINDOW = "the longest --window"  # A group of format 2 lists it. Windows may change now.
LEGACY = "--legacy-rules"
_NO_RULES = {_TIMEOUT, "--topic", "--repartition"}


def meaning_of(settings: Settings, reading: Mapping[str, str]) -> dict[str, str]:
    return {
        _TIMEOUT: format_duration(settings.session_timeout),
        "--section": " ".join(settings.sections),
        **reading,
    }


def _changed(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    flags = sorted({*before, *after} - {_WINDOW})
    return [flag for flag in flags if before.get(flag, "") != after.get(flag, "")]


def changed_rules(before: Mapping[str, str], after: Mapping[str, str]) -> list[str]:
    return [flag for flag in _changed(before, after) if flag not in _NO_RULES]


def as_saved(
    saved: Mapping[str, str], reading: Mapping[str, str], places: tuple[str, str]
) -> dict[str, str]:
    """Stored visitors cannot be hashed anew, so counts of the legacy rules go on under those."""
    if saved.get(LEGACY) and not reading.get(LEGACY):
        log.warning(
            "%s was counted by the legacy rules, and goes on under them. The current rules leave "
            "out more robots and keep a visitor through browser updates. To move to them, start "
            "with %s, which rebuilds from the source. %s silences this message",
            *places,
            LEGACY,
        )
        return {**reading, LEGACY: saved[LEGACY]}
    return dict(reading)


def require_same_meaning(
    before: Mapping[str, str],
    after: Mapping[str, str],
    accept_new_rules: bool,
    places: tuple[str, str],
) -> bool:
    """`places` names the old state and where to start anew. Returns whether rules changed."""
    changed = _changed(before, after)
    changes = "; ".join(
        f"{flag} was {before.get(flag) or 'not set'} and is now {after.get(flag) or 'not set'}"
        for flag in changed
    )
    are_rules = _NO_RULES.isdisjoint(changed)
    if changed and are_rules and accept_new_rules:
        log.warning("the windows mix old and new rules until they have moved on: %s", changes)
    elif changed:
        raise StateError(
            f"{places[0]} was counted with other settings: {changes}. "
            f"Set them back, or choose {places[1]} to rebuild from the source"
            + ", or keep the counts with --accept-new-rules"
            * are_rules
        )
    return bool(changed)
