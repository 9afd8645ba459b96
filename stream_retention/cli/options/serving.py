"""What `serve` and `demo` share: their options."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from stream_retention.cli.options.addresses import parse_host_port
from stream_retention.cli.options.declaring import checked, option
from stream_retention.core import defaults
from stream_retention.core.units import parse_duration, parse_windows

if TYPE_CHECKING:
    from stream_retention.outputs.http.web_config import WebConfig


@dataclass(frozen=True)
class Serving:
    """The options that `serve` and `demo` share."""

    address: tuple[str, int]
    windows: dict[int, str]
    refit_interval: int
    top: int
    web_config: "WebConfig | None"
    web_config_file: Path | None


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
        web_config_file,
    )


def _web_config(path: Path) -> "WebConfig":
    from stream_retention.outputs.http.web_config import WebConfig

    return WebConfig(path)
