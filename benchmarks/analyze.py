"""`analyze` on a 5-million-line log against DuckDB, each as a whole process."""

import csv
import json
import sys
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measuring import BIG_LOG, Targets, best_seconds, require, run_process

RUNS = 5


def _read_through(path: Path) -> None:
    with path.open("rb", buffering=0) as file:
        while file.read(2 << 20):
            pass


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ours_path, peer_path = Path(folder, "ours.json"), Path(folder, "peer.csv")
        # In a process of its own, as a child's peak memory starts from its parent's.
        run_process([sys.executable, "-m", "benchmarks.big_log"])
        log = str(BIG_LOG)
        product = [sys.executable, "-m", "stream_retention", "analyze", log, "--output", "json"]
        peer = [sys.executable, "-m", "benchmarks.duckdb_peer", log, str(peer_path)]
        # The first turn fills the page cache and the kernel cache.
        turns = [
            (run_process([*product, "-o", ours_path]), run_process(peer)) for _ in range(RUNS + 1)
        ]
        items = json.loads(ours_path.read_text())["periods"][0]["items"]
        cells = {(each["item"], r, str(f)) for each in items for r, f in each["histogram"].items()}
        peer_cells = set(map(tuple, csv.reader(peer_path.read_text().splitlines())))
    require(cells == peer_cells, "the histograms differ")

    print(f"{BIG_LOG.stat().st_size / 1e9:.2f} GB, {len(items):,} items, equal histograms")
    print(f"reading the file alone: {best_seconds(lambda: _read_through(BIG_LOG), 3):.2f} s")
    seconds = []
    for name, runs in zip(("analyze", "DuckDB"), zip(*turns[1:], strict=True), strict=True):
        times, peaks = zip(*runs, strict=True)
        seconds.append(median(times))
        spread = f"{min(times):.2f} to {max(times):.2f}"
        print(f"{name}: {seconds[-1]:.2f} s ({spread}), {max(peaks):.0f} MiB")
    ratio = seconds[1] / seconds[0]
    targets = Targets()
    targets.check(f"analyze is {ratio:.2f} times as fast as DuckDB", "1", ratio >= 1)
    targets.finish()


if __name__ == "__main__":
    main()
