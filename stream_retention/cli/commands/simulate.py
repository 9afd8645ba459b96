"""`simulate`: seeded events with known parameters."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stream_retention.cli.options.config import Config
from stream_retention.cli.options.declaring import checked, one_of, option, with_options
from stream_retention.cli.options.destination import OutputFile, destination
from stream_retention.cli.options.incidents import Incidents, incident_options
from stream_retention.cli.options.kafka import kafka_options
from stream_retention.core.units import DAY, from_datetime, iso, now, parse_duration, to_datetime
from stream_retention.sources.kafka.connection import Connection

if TYPE_CHECKING:
    from stream_retention.simulator.site import Item

_MOST_VISITORS = 10**8


@with_options(connection=kafka_options, incidents=incident_options)
def simulate(
    connection: Connection | None,
    incidents: Incidents,
    items: Annotated[int, option("N", "How many items.", min=1, max=10**6)] = 10,
    visitors: Annotated[int, option("N", "Each item's visitors in a week.", min=1)] = 1000,
    # Above 0.97, the keenest visitors' sessions would no longer fit into a week.
    q: Annotated[
        float | None, option("Q", "True q for a week. Default: varied.", "--q", min=0.01, max=0.97)
    ] = None,
    pi: Annotated[
        float | None, option("PI", "True pi for a week. Default: varied.", "--pi", min=0, max=1)
    ] = None,
    duration: Annotated[str, option("DURATION", "How much time to simulate.", "--duration")] = "7d",
    end: Annotated[str | None, option("TIME", "ISO 8601. Default: the last midnight, UTC.")] = None,
    live: Annotated[bool, option(None, "End now, and then go on in real time.", "--live")] = False,
    seed: Annotated[int, option("N", "The same seed gives the same events.", min=0)] = 0,
    format: Annotated[
        str,
        option(
            "json|combined|realistic", "JSON Lines, an access log, or one with assets and robots."
        ),
    ] = "json",
    assets_on_cdn: Annotated[
        bool, option(None, "Leave the assets out of a realistic log.", "--assets-on-cdn")
    ] = False,
    output_file: OutputFile = None,
    truth: Annotated[Path | None, option("FILE", "Write the true parameters here.")] = None,
    config: Config = None,
) -> None:
    """Write events drawn from the model, to a file or a Kafka topic."""
    format = one_of("--format", format, ("json", "jsonl", "combined", "realistic"))
    if assets_on_cdn and format != "realistic":
        raise typer.BadParameter("needs --format realistic", param_hint="--assets-on-cdn")
    if live and end:
        raise typer.BadParameter("cannot be used with --end", param_hint="--live")
    stop = now() if live else now() // DAY * DAY
    if end:
        stop = from_datetime(checked("--end", datetime.fromisoformat, end))
    start = stop - checked("--duration", parse_duration, duration)
    if start < 0:
        raise typer.BadParameter("would start before 1970", param_hint="--duration")
    if items * visitors > _MOST_VISITORS:
        raise typer.BadParameter(f"--items times --visitors is limited to {_MOST_VISITORS:,}")
    if connection and len(connection.topics) > 1:
        raise typer.BadParameter("name one topic", param_hint="--topic")
    if connection and output_file:
        raise typer.BadParameter("choose either -o or --kafka")

    import numpy as np

    from stream_retention.simulator.incidents import Staging, with_outliers
    from stream_retention.simulator.rendering import RealisticLog, json_records, log_records
    from stream_retention.simulator.site import make_site
    from stream_retention.simulator.traffic import in_real_time, traffic

    random = np.random.default_rng(seed)
    site = make_site(random, items, visitors, q, pi)
    staged = incidents.at([item.name for item in site], stop)
    site = with_outliers(site, staged)
    changes = [Staging(site, staged, random)] if staged else []
    if truth:
        _write_truth(truth, site, start, stop)
    names, plain = (
        [item.name for item in site],
        log_records if format == "combined" else json_records,
    )
    render = RealisticLog(seed, names, not assets_on_cdn) if format == "realistic" else plain
    days = traffic(site, random, start, None if live else stop, changes)
    groups = (render(clicks, names) for clicks in (in_real_time(days) if live else days))
    if connection:
        from stream_retention.simulator.producing import produce

        produce(connection, groups)
    else:
        with destination(output_file) as file:
            for records in groups:
                file.writelines(f"{text}\n" for _, text in records)
                file.flush()


def _write_truth(path: Path, site: Sequence["Item"], start: int, end: int) -> None:
    from stream_retention.simulator.rhythm import exposure

    def parameters(span: float) -> dict[str, dict[str, float]]:
        records = (asdict(item.over(span)) for item in site)
        return {record.pop("name"): record for record in records}

    period = {"start": iso(to_datetime(start)), "end": iso(to_datetime(end))}
    with destination(path) as file:
        json.dump(
            period | {"week": parameters(1), "whole": parameters(exposure(start, end))},
            file,
            indent=1,
        )
        file.write("\n")
