"""`analyze` on a 5-million-line log against DuckDB and Polars, as whole processes."""

import csv
import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from statistics import median
from subprocess import DEVNULL

from benchmarks.measuring import BIG_LOG, Targets, best_seconds, require, run_process

RUNS = 5
PEERS = {"DuckDB": "benchmarks.duckdb_peer", "Polars": "benchmarks.polars_peer"}


def _read_through(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        while file.read(2 << 20):
            pass


def _goaccess(folder: Path) -> tuple[float, float]:
    """It does another job, so only its time compares. It is slow enough for one run."""
    debian = import_module("tests.support.debian")
    program = debian.program("goaccess", ["goaccess", "libmaxminddb0"])
    libraries = ":".join(map(str, Path(program).parents[1].glob("lib/*-linux-*")))
    report = folder / "goaccess.json"
    command = [program, BIG_LOG, "--log-format=COMBINED", "--no-global-config", "-o", report]
    measured = run_process(command, env={"LD_LIBRARY_PATH": libraries}, stderr=DEVNULL)
    require(json.loads(report.read_text())["general"]["failed_requests"] == 0, "GoAccess misread")
    return measured


def main(with_goaccess: bool = False) -> None:
    python = [sys.executable, "-m"]
    # In a process of its own, as a child's peak memory starts from its parent's.
    run_process([*python, "benchmarks.big_log"])
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        product: list[str | Path] = [
            "stream_retention",
            "analyze",
            BIG_LOG,
            "--output",
            "json",
            "-o",
        ]
        commands = {"analyze": product}
        commands |= {name: [peer, BIG_LOG] for name, peer in PEERS.items()}
        turns = [
            {name: run_process([*python, *each, folder / name]) for name, each in commands.items()}
            for _ in range(RUNS + 1)
        ][1:]  # The first turn fills the page cache and the kernel cache.
        goaccess = _goaccess(folder) if with_goaccess else None
        items = json.loads((folder / "analyze").read_text())["periods"][0]["items"]
        cells = {(each["item"], r, str(f)) for each in items for r, f in each["histogram"].items()}
        for name in PEERS:
            rows = csv.reader((folder / name).read_text().splitlines())
            require(cells == set(map(tuple, rows)), f"the histograms of {name} differ")

    print(f"{BIG_LOG.stat().st_size / 1e9:.2f} GB, {len(items):,} items, equal histograms")
    print(f"reading the file alone: {best_seconds(lambda: _read_through(BIG_LOG), 3):.2f} s")
    seconds, peak = {}, {}
    for name in commands:
        times, peaks = zip(*(turn[name] for turn in turns), strict=True)
        seconds[name], peak[name] = median(times), median(peaks)
        spread = f"{min(times):.2f} to {max(times):.2f}"
        print(f"{name}: {seconds[name]:.2f} s ({spread}), {peak[name]:.0f} MiB")
    if goaccess:
        ratio = goaccess[0] / seconds["analyze"]
        print(f"GoAccess: {goaccess[0]:.0f} s, {goaccess[1]:.0f} MiB; {ratio:.0f} times as long")
    targets = Targets()
    for name, target in (("DuckDB", 2.5), ("Polars", 2)):
        ratio = seconds[name] / seconds["analyze"]
        targets.check(
            f"analyze is {ratio:.2f} times as fast as {name}", str(target), ratio >= target
        )
    share = peak["analyze"] / min(peak[name] for name in PEERS)
    targets.check(f"it takes {share:.2f} of the leaner peer's memory", "1 at most", share <= 1)
    targets.finish()


if __name__ == "__main__":
    main()
