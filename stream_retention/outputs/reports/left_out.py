"""What was left out and why, in words."""

from stream_retention.events.clicks import EventTotals
from stream_retention.sketch.store.census import BrowserCheck, Test

DROPPED = {
    "too_large": "too large",
    "too_deep": "nested too deeply",
    "malformed": "unreadable",
    "not_a_view": "other than page views",
    "no_visitor": "with no visitor",
    "no_item": "with no item",
    "item_too_long": "with an over-long item",
    "bad_time": "with no readable time",
    "method": "not GET",
    "status": "errors or redirects",
    "static": "images, scripts and styles",
    "excluded": "excluded by a rule",
    "bot": "from robots",
    "future": "dated in the future",
    "expired": "older than the window",
    "replayed": "read before",
    "prefetch": "prefetches",
    "not_a_page": "feeds, beacons and other data",
}
GROUNDS = {"agent": "by their agent", "speed": "by their speed", "behaviour": "by their behaviour"}
_NOT_TOLD_APART = "Robots that pose as browsers could not be told apart, and count as people: "
_WHY_NOT = {
    "too_few": "there are too few visitors to judge by.",
    "no_evidence": (
        "the log does not show most browsers loading assets. Log those, or Sec-Fetch-Dest."
    ),
    "over_limit": "there are more visitors than --max-memory lets the service remember.",
}


def describe_events(events: EventTotals) -> str:
    dropped = sorted(events.dropped.items(), key=lambda pair: -pair[1])
    parts = ", ".join(f"{count:,} {DROPPED[reason]}" for reason, count in dropped if count)
    text = f"Read {events.read:,} events and counted {events.counted:,}."
    return f"{text} Left out: {parts}." if parts else text


def describe_robots(events: EventTotals, check: BrowserCheck) -> str:
    """The robots that were left out, in sentences. Empty where there is nothing to say."""
    grounds = ", ".join(f"{n:,} {GROUNDS[ground]}" for ground, n in events.robots.items() if n)
    sentences = [f"Robots' events: {grounds}."] if grounds else []
    if of_posing := describe_posing(check):
        sentences.append(of_posing)
    return " ".join(sentences)


def describe_posing(check: BrowserCheck) -> str:
    if check.status != "told_apart":
        return _NOT_TOLD_APART + _WHY_NOT[check.status] if check.status in _WHY_NOT else ""
    usual = "load assets" if check.tests & Test.ASSETS else "send Sec-Fetch-Dest"
    return (
        f"Browsers in this log {usual}, so {check.visitors:,} of {check.judged:,} visitors are "
        "left out for showing no sign of being one."
    )
