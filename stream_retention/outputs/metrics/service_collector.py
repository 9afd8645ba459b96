"""The metrics of a running service. A scrape reads only what the service has published."""

from collections.abc import Iterator

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from stream_retention.app.checkpointer import CheckpointStatus
from stream_retention.app.service import GroupStatus, Publisher
from stream_retention.events.identity import Identity
from stream_retention.outputs.metrics.collector import TopItems
from stream_retention.outputs.metrics.families import (
    counter,
    gauge,
    health_families,
    labelled_gauge,
)
from stream_retention.outputs.metrics.rising_totals import RisingTotals
from stream_retention.sources.source import SourceStatus


class ServiceCollector(Collector):
    """A collector of the report that a service last published, and of its health."""

    def __init__(self, service: Publisher, top: int, totals: RisingTotals) -> None:
        self._service = service
        self._top_items = TopItems(top)
        self._totals = totals

    def collect(self) -> Iterator[Metric]:
        published = self._service.published
        # During a rebuild the fits are those of past weeks, which Prometheus would date as now.
        if published.is_current:
            yield from self._top_items.families(published.report)
        health = health_families(published.report, self._totals.of(published.report.events))
        # After a crash they start a little lower, which rate() would take for a reset to zero.
        yield from (each for each in health if published.has_totals or each.type != "counter")
        yield gauge(
            "ready", "Whether the service has caught up with its input", published.is_current
        )
        yield from _identity_families(published.identity)
        yield from _source_families(published.source)
        if published.checkpoints:
            yield from _checkpoint_families(published.checkpoints)
        if published.group:
            yield from _group_families(published.group)


def _group_families(group: GroupStatus) -> Iterator[Metric]:
    yield gauge("partitions", "Partitions that the group shares", group.partitions)
    yield gauge("partitions_merged", "Those that are merged and up to date", group.merged)
    split = "Share of returning visitors who are in several partitions"
    yield gauge("split_visitors_ratio", split, group.split_share)


def _identity_families(identity: Identity) -> Iterator[Metric]:
    top = "Share of recent events made by the busiest visitor"
    yield gauge("top_visitor_ratio", top, identity.top_visitor)
    shares = (([str(trait.name).lower()], share) for trait, share in identity.traits.items())
    yield labelled_gauge("event_trait_ratio", "Share of recent events so read", ["trait"], shares)


def _source_families(source: SourceStatus) -> Iterator[Metric]:
    lag = (([topic, str(partition)], count) for (topic, partition), count in source.lag.items())
    yield labelled_gauge("consumer_lag", "Records not yet counted", ["topic", "partition"], lag)
    yield gauge("file_lag_bytes", "Bytes of the followed files not yet counted", source.lag_bytes)
    yield gauge("source_up", "Whether the last request to the source succeeded", source.is_up)
    yield counter("source_gaps", "Times that the source had lost unread records", source.gaps)
    yield counter("source_lost_records", "Records known to be lost", source.lost_records)


def _checkpoint_families(status: CheckpointStatus) -> Iterator[Metric]:
    saved = "When the saved state was last up to date"
    yield gauge("last_checkpoint_timestamp_seconds", saved, status.last_time)
    yield gauge("checkpoint_failing", "Whether the last checkpoint failed", status.is_failing)
    yield counter("checkpoint_failures", "Checkpoints that could not be written", status.failures)
    yield gauge(
        "checkpoints_damaged", "Damaged checkpoints passed over at the start", status.damaged
    )
    yield gauge(
        "checkpoint_pause_seconds", "How long the last one paused intake", status.pause_seconds
    )
