"""Headless Chromium from the PATH."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support.availability import unavailable


def _program():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("there is no `chromium` on the PATH")
    return path


@contextmanager
def left_alone(url, profile, agent):
    """With no debugger, which would turn off prerendering and the back-forward cache."""
    flags = "headless no-sandbox no-first-run no-proxy-server disable-gpu disable-component-update"
    flags += " disable-background-networking disable-dev-shm-usage"
    command = [_program(), *(f"--{flag}" for flag in flags.split()), f"--user-agent={agent}"]
    command += [
        f"--user-data-dir={profile}",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    process = subprocess.Popen([*command, url], stderr=subprocess.DEVNULL, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def chromium():
    path = _program()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])
        yield browser
        browser.close()
