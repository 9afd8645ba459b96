"""Where reading stands in each topic, as it is saved."""

from collections.abc import Iterator, Mapping
from typing import Any

from stream_retention.sources.kafka.records import Place

_OF_ONE_TOPIC = ("topic_id", "partitions")


def with_named_topic(saved: Mapping[str, Any], topic: str) -> dict[str, Any]:
    """Formats 1 and 2 had one topic, and kept its name apart from its positions."""
    others = {key: value for key, value in saved.items() if key not in _OF_ONE_TOPIC}
    if "partitions" not in saved:
        return others
    return others | {"topics": {topic: {key: saved[key] for key in _OF_ONE_TOPIC}}}


def partitions_in(positions: Mapping[str, Any]) -> Iterator[tuple[Place, dict[str, Any]]]:
    for topic, each in positions.get("topics", {}).items():
        for number, state in each["partitions"].items():
            yield (topic, number), state


def offsets_in(positions: Mapping[str, Any]) -> dict[Place, int]:
    return {place: state["offset"] for place, state in partitions_in(positions)}
