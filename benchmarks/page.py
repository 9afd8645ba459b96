"""How the page's speed in Chromium changes from 100 items to 10,000, over four periods."""

import statistics
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from time import perf_counter

from benchmarks.measuring import require

_COMMAND = [sys.executable, "-m", "stream_retention"]
# Each runs until the next frame has been drawn.
_TIMED = """async (action) => {
  const began = performance.now();
  const field = document.querySelector("input");
  if (action === "sort") document.querySelector("[data-key='sort:Loyalty']").click();
  else { field.value = field.value ? "" : "articles"; field.dispatchEvent(new Event("input")); }
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return performance.now() - began;
}"""


def main() -> None:
    chromium = import_module("tests.support.browser").chromium
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        events, report, before = Path(folder, "events"), Path(folder, "report.html"), None
        for items in (100, 10_000):
            shape = ["--items", str(items), "--visitors", "15", "--duration", "28d"]
            subprocess.run([*_COMMAND, "simulate", *shape, "-o", events], check=True)
            flags = ["--period", "7d", "--output", "html", "-o", str(report)]
            subprocess.run([*_COMMAND, "analyze", events, *flags], check=True)
            page, loads = browser.new_page(), []
            for _ in range(5):
                began = perf_counter()
                page.goto(report.as_uri())
                require(f"of {items:,} items" in page.inner_text("main"), "items are missing")
                loads.append(1000 * (perf_counter() - began))
            times = {"load": statistics.median(loads)} | {
                action: statistics.median(page.evaluate(_TIMED, action) for _ in range(9))
                for action in ("sort", "search")
            }
            before = before or times
            each = (f"{name} {ms:.0f} ms ({ms / before[name]:.1f}×)" for name, ms in times.items())
            print(f"{items:,} items, {report.stat().st_size / 1e6:.1f} MB: {', '.join(each)}")


if __name__ == "__main__":
    main()
