"""What `serve` and `demo` share: their options, and the life of the process."""

import logging
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from stream_retention.cli.options.addresses import parse_host_port
from stream_retention.cli.options.declaring import checked, option
from stream_retention.core import defaults
from stream_retention.core.units import parse_duration, parse_windows

if TYPE_CHECKING:
    from stream_retention.app.service import Service
    from stream_retention.cluster.roles.merger import Merger
    from stream_retention.cluster.roles.worker import Worker
    from stream_retention.outputs.http.web_config import WebConfig

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Serving:
    """The options that `serve` and `demo` share."""

    address: tuple[str, int]
    windows: dict[int, str]
    refit_interval: int
    top: int
    web_config: "WebConfig | None"


def serving_options(
    listen: Annotated[str, option("HOST:PORT", "Where to serve HTTP.")] = "127.0.0.1:10095",
    web_config_file: Annotated[
        Path | None, option("FILE", "TLS and passwords for it, as Prometheus exporters take them.")
    ] = None,
    window: Annotated[
        list[str] | None,
        option("DURATION", f"The sliding window. Repeatable.  [default: {defaults.WINDOW}]"),
    ] = None,
    refit_interval: Annotated[str, option("DURATION", "How often to refit.")] = "15s",
    top: Annotated[int, option("N", "How many items to export as metrics.", min=0)] = defaults.TOP,
) -> Serving:
    windows = [part for each in window or [defaults.WINDOW] for part in each.split(",")]
    return Serving(
        checked("--listen", parse_host_port, listen),
        checked("--window", parse_windows, windows),
        checked("--refit-interval", parse_duration, refit_interval),
        top,
        checked("--web-config-file", _web_config, web_config_file) if web_config_file else None,
    )


def _web_config(path: Path) -> "WebConfig":
    from stream_retention.outputs.http.web_config import WebConfig

    return WebConfig(path)


def run_service(serving: Serving, start: Callable[[], "Service | Merger | Worker"]) -> None:
    """Serve until SIGTERM or SIGINT, and then end cleanly."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())

    from stream_retention.app.service import Publisher
    from stream_retention.outputs.http.routes import Routes, starting
    from stream_retention.outputs.http.server import Server

    with Server(serving.address, starting, serving.web_config) as server:
        try:
            log.info("listening on %s (metrics at %s/metrics)", server.url, server.url)
            service = start()
            if isinstance(service, Publisher):
                server.set_app(Routes(service, serving.top))
            else:
                from stream_retention.outputs.http.worker_routes import WorkerRoutes

                server.set_app(WorkerRoutes(service))
            service.run(stop)
        finally:
            server.shutdown()
