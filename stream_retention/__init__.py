"""Which pages keep their visitors: the LSD/OTB model, fitted live from clicks.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_retention.app.tracker import Tracker
    from stream_retention.model.result import Fit, fit
    from stream_retention.outputs.metrics.collector import RetentionCollector
    from stream_retention.results.snapshot import ItemStats, Snapshot

__version__ = "0.1.0"
__all__ = ["Fit", "ItemStats", "RetentionCollector", "Snapshot", "Tracker", "fit"]

# Loaded on first use, so that `--help` does not wait for numba.
_HOMES = {
    "Fit": "model.result",
    "fit": "model.result",
    "RetentionCollector": "outputs.metrics.collector",
    "ItemStats": "results.snapshot",
    "Snapshot": "results.snapshot",
    "Tracker": "app.tracker",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
