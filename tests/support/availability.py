"""Where servers and real data are, and what happens when they cannot be had."""

import fcntl
import os
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "stream-retention-tests"
DATA = Path(os.environ.get("REAL_DATA_DIR", ROOT.parent / "shared" / "data"))


def unavailable(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{reason} (with CI=true this cannot be skipped)", pytrace=False)
    pytest.skip(reason)


@contextmanager
def fetching(name):
    """Gives its place in the cache. Of parallel test processes, only one fetches it."""
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield CACHE / name


def real_data(name):
    """These files are other people's and are not part of the project."""
    if not (DATA / name).exists():
        pytest.skip(f"needs {name} in the folder that REAL_DATA_DIR names")
    return DATA / name
