"""Numba's disk cache, with less work at each start. Uses its private parts where it finds them."""

import logging
import threading
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core.caching import FunctionCache, NullCache

log = logging.getLogger("stream_retention")

_first_miss = threading.Lock()


class _Cache:
    """Looks for its folder only when used: most kernels are inside others that are cached."""

    def __init__(self, function: Any) -> None:
        self._function = function

    @cached_property
    def _real(self) -> Any:
        with suppress(RuntimeError):  # No folder is writable: compile at every start.
            return FunctionCache(self._function)
        return NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import all that it can compile, of which cached code needs nothing."""
        load = getattr(self._real, "_load_overload", self._real.load_overload)
        with suppress(OSError):
            if found := load(signature, context):
                return found
        if _first_miss.acquire(blocking=False):
            log.info("compiling for this machine, which takes about half a minute")
        return None


def enable_caching(dispatcher: Any) -> None:
    if isinstance(getattr(dispatcher, "_cache", None), NullCache):
        dispatcher._cache = _Cache(dispatcher.py_func)
    else:
        with suppress(RuntimeError):
            dispatcher.enable_caching()
