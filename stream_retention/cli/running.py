"""The life of a process that serves: until SIGTERM or SIGINT, and anew after each SIGHUP."""

import logging
import signal
import threading
from collections.abc import Callable
from queue import SimpleQueue
from typing import TYPE_CHECKING

import typer

from stream_retention.cli import logs
from stream_retention.cli.options.serving import Serving
from stream_retention.core.errors import RunError

if TYPE_CHECKING:
    from stream_retention.app.service import Service
    from stream_retention.cluster.roles.merger import Merger
    from stream_retention.cluster.roles.worker import Worker

log = logging.getLogger(__name__)

# Takes up the settings as they are now, or raises. It gives the new --top.
Reload = Callable[[], int]


class _Signals:
    """The handler of signals, which end the current run.

    A SIGHUP does so only once its settings are known to be good.
    """

    def __init__(self, reload: Reload | None, top: int) -> None:
        self.stop, self.is_ending, self.is_reloading, self.top = (
            threading.Event(),
            False,
            False,
            top,
        )
        self.starting = threading.Lock()  # Settings do not change under a start.
        self._reload, self._hangups = reload, SimpleQueue[None]()
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._end())
        signal.signal(signal.SIGHUP, lambda *_: self._hangups.put(None))
        threading.Thread(target=self._take_hangups, name="reload", daemon=True).start()

    def _end(self) -> None:
        self.is_ending = True
        self.stop.set()

    def begin_run(self) -> None:
        self.stop, self.is_reloading = threading.Event(), False
        if self.is_ending:
            self.stop.set()

    def _take_hangups(self) -> None:
        while True:
            self._hangups.get()
            with self.starting:
                if self._reload and not self.is_ending:
                    self._try(self._reload)

    def _try(self, reload: Reload) -> None:
        logs.say_all_anew()
        try:
            self.top = reload()
        except (RunError, ValueError, typer.TyperException) as error:
            reason = getattr(error, "format_message", error.__str__)()
            log.error(
                "the new settings are refused, and the old stay: %s", logs.without_secrets(reason)
            )
        else:
            log.info("reloading the settings")
            self.is_reloading = True
            self.stop.set()


def run_service(
    serving: Serving, start: Callable[[], "Service | Merger | Worker"], reload: Reload | None = None
) -> None:
    signals = _Signals(reload, serving.top)

    from stream_retention.app.service import Publisher
    from stream_retention.outputs.http.routes import Routes, starting
    from stream_retention.outputs.http.server import Server
    from stream_retention.outputs.metrics.rising_totals import RisingTotals

    totals = RisingTotals()
    with Server(serving.address, starting, serving.web_config) as server:
        try:
            log.info("listening on %s (metrics at %s/metrics)", server.url, server.url)
            while True:
                with signals.starting:
                    signals.begin_run()
                    service = start()
                if isinstance(service, Publisher):
                    server.set_app(Routes(service, signals.top, totals))
                else:
                    from stream_retention.outputs.http.worker_routes import WorkerRoutes

                    server.set_app(WorkerRoutes(service))
                service.run(signals.stop)
                # Also after a SIGTERM meanwhile: only a run that ends for good empties the inbox.
                if not signals.is_reloading:
                    break
        finally:
            server.shutdown()
