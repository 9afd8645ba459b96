"""A pytest plugin for `make check`. It leaves out the tests that start a process or are `slow`.

No list says which tests start one: a test that tries is skipped at that moment.
"""

import os
import subprocess
from multiprocessing.process import BaseProcess

import pytest

# Their tests would be skipped anyway. Left out at once, they do not prepare their input first.
FIXTURES_THAT_START_ONE = {"start", "broker"}


def _is_left_out(item):
    is_slow = item.get_closest_marker("slow")
    return is_slow or FIXTURES_THAT_START_ONE.intersection(item.fixturenames)


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if _is_left_out(item)])
    items[:] = [item for item in items if not _is_left_out(item)]


def _skip(*_, **__):
    pytest.skip("it starts a process, so only `make test` runs it")


@pytest.fixture(scope="session", autouse=True)
def _no_processes():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subprocess.Popen, "_execute_child", _skip)
        patch.setattr(BaseProcess, "start", _skip)
        # Playwright starts its driver inside an event loop, which a skip would leave running.
        patch.setattr("tests.support.browser.sync_playwright", _skip)
        for name in ("fork", "forkpty", "posix_spawn", "posix_spawnp", "system"):
            patch.setattr(os, name, _skip)
        yield
