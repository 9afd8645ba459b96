"""Lets a second process compile the later stages, while a command compiles its first."""

import atexit
import subprocess
import sys
from contextlib import suppress

from stream_retention.core.parallel import THREADS

_helpers: list[str] = []


def allow_helper(module: str) -> None:
    """For commands alone: a library should start no process."""
    _helpers[:] = [module] if THREADS > 1 else []


def start_helper() -> None:
    """Its work arrives through the cache. If it fails, the command compiles that itself."""
    for module in _helpers:
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            command = [sys.executable, "-m", module]
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
            atexit.register(_end, helper)


def _end(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()
