"""Numba's disk cache, made quicker to load, safe against damage and usable when read-only.

That takes its private parts. Where those have changed, its plain cache is used.
"""

import logging
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any
from zlib import crc32

from numba.core import caching

from stream_retention.core.first_start import start_helper

log = logging.getLogger("stream_retention")

_first_miss, _has_loaded = threading.Lock(), threading.Event()
_CHECKSUM_BYTES = 4


@cache
def _cache_classes() -> tuple[Any, Any]:
    """For the first folder that is writable, and for the package's own even if it is not."""

    class CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
        """A cache's files, synced and checked.

        Numba does neither, and would run what a power cut left of one.
        """

        def _dump(self, value: Any) -> bytes:
            data: bytes = super()._dump(value)
            return data + crc32(data).to_bytes(_CHECKSUM_BYTES)  # Unpickling stops before it.

        def _load_index(self) -> Any:
            try:
                return super()._load_index()
            except Exception:  # A damaged pickle can raise anything. The next save replaces it.
                return {}

        def _load_data(self, name: str) -> Any:
            data = Path(self._data_path(name)).read_bytes()
            checksum = crc32(memoryview(data)[:-_CHECKSUM_BYTES]).to_bytes(_CHECKSUM_BYTES)
            return pickle.loads(data) if data.endswith(checksum) else None

    class Writable(caching.FunctionCache):  # type: ignore[misc]
        """Numba's cache in the first folder that can be written to, with checked files."""

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            self._cache_file.__class__ = CheckedFiles

    class OwnFolder(caching.InTreeCacheLocator):  # type: ignore[misc]
        """The locator of the folder beside the package, even if that is read-only."""

        def ensure_cache_path(self) -> None:
            """Numba would pass over a folder that it cannot write to."""

    class InOwnFolder(caching.CompileResultCacheImpl):  # type: ignore[misc]
        """Numba's way to store compiled code, held to the folder beside the package."""

        _locator_classes = (OwnFolder,)

    class Installed(Writable):
        """The cache beside the package, which may be read-only."""

        _impl_class = InOwnFolder

    return Writable, Installed


class _Cache:
    """The cache of one kernel's compiled code.

    It looks for its folders only when used: most kernels are inside others that are cached.
    """

    def __init__(self, function: Any) -> None:
        self._function = function

    def _opened(self, kind: Callable[[Any], Any]) -> Any:
        with suppress(RuntimeError):  # No folder will do.
            return kind(self._function)
        return caching.NullCache()

    @cached_property
    def _real(self) -> Any:
        return self._opened(_cache_classes()[0])

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = _load(self._real, signature, context)
        found = found or _load(self._opened(_cache_classes()[1]), signature, context)
        if found:
            _has_loaded.set()
        elif _first_miss.acquire(blocking=False):
            log.info("compiling for this machine, which takes up to half a minute")
            if not (_has_loaded.is_set() or isinstance(self._real, caching.NullCache)):
                start_helper()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            if isinstance(self._real, caching.NullCache):
                raise OSError(0, "no folder for it is writable")
            self._real.save_overload(signature, compiled)
        except OSError as error:
            _warn_unsaved(error.strerror)


def _load(store: Any, signature: Any, context: Any) -> Any:
    """Numba would first import all that it can compile, of which cached code needs nothing."""
    with suppress(OSError, EOFError):
        return getattr(store, "_load_overload", store.load_overload)(signature, context)
    return None


@cache
def _warn_unsaved(reason: str) -> None:
    log.warning(
        "cannot save compiled code (%s), so each start compiles again. Run `stream-retention "
        "compile` as the owner of the installation, or set NUMBA_CACHE_DIR to a writable folder",
        reason,
    )


def enable_caching(dispatcher: Any) -> None:
    with suppress(AttributeError):
        if isinstance(dispatcher._cache, caching.NullCache) and _cache_classes():
            dispatcher._cache = _Cache(dispatcher.py_func)
            return
    with suppress(RuntimeError):
        dispatcher.enable_caching()
