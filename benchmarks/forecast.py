"""The forecast of return against three others, on the real sets and on a steady simulated site."""

import json
import subprocess
import sys
import tempfile
from typing import Any

from benchmarks.measuring import Targets
from benchmarks.real_clicks import SETS, path_of
from stream_retention.results.backtest import overall

COMMAND = [sys.executable, "-m", "stream_retention"]


def backtest(*arguments: Any) -> Any:
    command = [*COMMAND, "analyze", *map(str, arguments), "--output", "json"]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["backtest"]


def show(title: str, rows: list[dict[str, Any]]) -> dict[str, float]:
    figures = overall(rows) or {}
    shares = {
        name: round(100 * x, 1) for name, x in figures.items() if name.endswith(("error", "age"))
    }
    print(f"       {title}, {figures['items']:,} forecasts: {shares}")
    return figures


def main() -> None:
    targets = Targets()
    for name, period, most in (("articles", "7d", 0.045), ("retail", "28d", 0.065)):
        _, visitor, item, time = SETS[name]
        fields = "--visitor-field", visitor, "--item-field", item, "--time-field", time
        rows = backtest(path_of(name), *fields, "--period", period)
        show(f"{name}, second half", rows[len(rows) // 2 :])
        figures = show(name, rows)
        error, covered = figures["forecast_error"], figures["range_coverage"]
        targets.check(
            f"{name}: off by {100 * error:.1f} points", f"{100 * most:.1f}", error <= most
        )
        targets.check(f"{name}: ranges cover {covered:.1%}", "90–98%", 0.9 <= covered <= 0.98)
    with tempfile.NamedTemporaryFile() as file:
        site = "--items 100 --visitors 200 --duration 84d --end 2026-06-01".split()
        subprocess.run([*COMMAND, "simulate", *site, "-o", file.name], check=True)
        show("simulated", backtest(file.name, "--period", "7d"))
    targets.finish()


if __name__ == "__main__":
    main()
