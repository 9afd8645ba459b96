"""The counting rules against known people: a simulated access log, and a real site's agents."""

import csv
import gzip
import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from typing import Any

from benchmarks.measuring import Targets
from stream_retention.web.agents import without_versions

SEEDS = 30
SITE = ("--duration", "14d", "--items", "10", "--visitors", "400", "--end", "2026-03-16")


def _run(*arguments: Any) -> bytes:
    command = [sys.executable, "-m", "stream_retention", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True).stdout


def _analyze(*arguments: Any) -> Any:
    return json.loads(_run("analyze", *arguments, "--output", "json"))


def _one_site(seed: int) -> Counter[tuple[str, str]]:
    totals: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        people, log, truth = (Path(folder, name) for name in ("people", "log", "truth"))
        _run("simulate", *SITE, "--seed", seed, "-o", people, "--truth", truth)
        _run("simulate", *SITE, "--seed", seed, "-o", log, "--format", "realistic")
        parameters = json.loads(truth.read_text())["whole"]
        runs: dict[str, list[Any]] = {"people": [people], "current": [log]}
        runs["legacy"] = [log, "--legacy-rules"]
        for name, arguments in runs.items():
            period = _analyze(*arguments)["periods"][0]
            for figure in ("visitors", "repeat_visitors"):
                totals[name, figure] = period["site"][figure]
            for item in (each for each in period["items"] if each["item"] in parameters):
                totals[name, "items"] += 1
                for figure in ("q", "pi"):
                    true = parameters[item["item"]][figure]
                    totals[name, figure] += item[f"{figure}_low"] <= true <= item[f"{figure}_high"]
    return totals


def _rows(path: Path) -> list[dict[str, str]]:
    with gzip.open(path, "rt") as file:
        return [row for row in csv.DictReader(file) if row["browser"]]


def _site_return(rows: list[dict[str, str]], columns: list[str], *flags: str) -> float:
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
        file.flush()
        periods = _analyze(file.name, "--period", "28d", *flags)["periods"]
    sites = [
        now["site"] for before, now in pairwise(periods) if before["complete"] and now["complete"]
    ]
    returned = sum(site["returned_visitors"] for site in sites)
    return float(returned / (returned + sum(site["lost_visitors"] for site in sites)))


def return_by_person_and_by_agent(path: Path, *flags: str) -> tuple[float, float]:
    """The 28-day return of the clicks that have an agent. Each person gets one made-up address."""
    rows = _rows(path)
    for row in rows:
        number = int(row["visitor"].lstrip("p"))
        row |= {"ip": f"100.64.{number >> 8}.{number & 255}", "user_agent": row["browser"]}
    measure = partial(_site_return, rows)
    return measure(["time", "item", "visitor"]), measure(
        ["time", "item", "ip", "user_agent"], *flags
    )


def _merged_behind_one_address(path: Path) -> tuple[float, float]:
    """How often two people of one week have the same agent, exactly and without versions."""
    weeks: dict[str, dict[str, str]] = {}
    for row in _rows(path):
        weeks.setdefault(str(int(float(row["time"])) // (7 * 86400)), {})[row["visitor"]] = row[
            "browser"
        ]
    shares = []
    for key in (str, without_versions):
        groups = [Counter(map(key, week.values())) for week in weeks.values()]
        same = sum(n * (n - 1) for group in groups for n in group.values())
        shares.append(same / sum(group.total() * (group.total() - 1) for group in groups))
    return shares[0], shares[1]


def main() -> None:
    targets = Targets()
    with ThreadPoolExecutor(2) as pool:
        sites = list(pool.map(_one_site, range(SEEDS)))
    totals = sum(sites, Counter[tuple[str, str]]())
    for name in ("people", "legacy", "current"):
        ratios = [totals[name, x] / totals["people", x] for x in ("visitors", "repeat_visitors")]
        covered = [totals[name, x] / totals[name, "items"] for x in ("q", "pi")]
        print(f"{name}: visitors {ratios[0]:.3f} and repeat visitors {ratios[1]:.3f} of the truth")
        print(f"{name}: q inside its interval {covered[0]:.1%}, pi {covered[1]:.1%}")
    worst = max(
        abs(each["current", x] / each["people", x] - 1)
        for each in sites
        for x in ("visitors", "repeat_visitors")
    )
    targets.check(f"the worst site's count is off by {worst:.1%}", "10% at most", worst <= 0.1)
    targets.check(f"the intervals cover {min(covered):.1%}", "92% at least", min(covered) >= 0.92)

    path = import_module("tests.support.availability").real_data("deskdrop-2016.csv.gz")
    by_person, by_agent = return_by_person_and_by_agent(path)
    _, legacy = return_by_person_and_by_agent(path, "--legacy-rules")
    figure = (
        f"28-day return: {by_person:.1%} by person, {by_agent:.1%} by agent, {legacy:.1%} legacy"
    )
    targets.check(figure, "80% of that by person", by_agent >= 0.8 * by_person)
    print(
        "two people at one address are one visitor: {:.1%} legacy, {:.1%} now".format(
            *_merged_behind_one_address(path)
        )
    )
    targets.finish()


if __name__ == "__main__":
    main()
