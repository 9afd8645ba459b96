"""`make screenshot`: the demo's page, for the README."""

import tempfile
from pathlib import Path

from tests.support.availability import ROOT
from tests.support.browser import chromium
from tests.support.processes import Service

with tempfile.TemporaryDirectory() as folder, chromium() as browser:
    demo = Service(["demo"], Path(folder, "log"))
    try:
        page = browser.new_page(viewport={"width": 1100, "height": 1130})
        page.goto(demo.ready().url)
        page.wait_for_selector("table")
        page.screenshot(path=ROOT / "docs/page.png")
    finally:
        demo.kill()
