"""Delivers what waits when an ASGI server is stopped.

uvicorn ends by raising SIGTERM again, so exit handlers do not run. Django, a mounted application
and `--lifespan off` get no lifespan message either.
"""

import asyncio
import signal
from contextlib import suppress
from typing import Any

from .outbox import flush_at_exit, flush_briefly


class StopWatcher:
    """The watcher for SIGTERM. It joins the server's own handler, at the first request."""

    def __init__(self) -> None:
        self._is_watching = self._is_stopping = False

    def after_request(self) -> None:
        if self._is_stopping:
            flush_briefly()
        elif not self._is_watching:
            self._is_watching = True
            with suppress(RuntimeError, ValueError):  # No asyncio, or not the main thread.
                self._watch(asyncio.get_running_loop())

    def _watch(self, loop: asyncio.AbstractEventLoop) -> None:
        servers = signal.getsignal(signal.SIGTERM)
        if not callable(servers):
            return

        def on_signal(number: int, frame: Any) -> None:
            self._is_stopping = True
            with suppress(RuntimeError):  # Not here: the interrupted code may hold a lock.
                loop.call_soon_threadsafe(flush_at_exit)
            servers(number, frame)

        signal.signal(signal.SIGTERM, on_signal)
