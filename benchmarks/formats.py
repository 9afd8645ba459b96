"""`analyze` on other formats than Combined lines, each as a ratio in one run.

Each input is written to a temporary folder when its turn comes. It takes up to 3.5 GB.
"""

import csv
import json
import resource
import sys
import tempfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from subprocess import DEVNULL
from time import process_time

from benchmarks import traffic
from benchmarks.format_inputs import HEADERS, LINES, NESTED, PASTED, clicks_of
from benchmarks.measuring import Targets, best_seconds, require, run_process
from stream_retention.formats.parse.detection import Detector
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.documents import documents_in
from stream_retention.readers.records import records_in

RUNS, EVENTS, VISITORS = 3, 4_000_000, 480_000
_PYTHON = (sys.executable, "-m")
_MOST_LINES = 1_000_000
Cells = set[tuple[str, ...]]


def _write(path: Path, name: str, drawn: traffic.Traffic) -> None:
    write = (NESTED | LINES)[name]
    with path.open("w") as file:
        file.write(HEADERS.get(name, ""))
        file.writelines(f"{write(click)}\n" for click in clicks_of(drawn))


def _timed(*command: str | Path) -> tuple[float, float]:
    """Seconds, and CPU-seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, _ = run_process([*_PYTHON, *command], stderr=DEVNULL)
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _analyzed(log: Path, *flags: str) -> tuple[tuple[float, float], Cells]:
    output = log.with_suffix(".json")
    spent = _timed("stream_retention", "analyze", log, "--output", "json", "-o", output, *flags)
    items = json.loads(output.read_text())["periods"][0]["items"]
    return spent, {(x["item"], r, str(f)) for x in items for r, f in x["histogram"].items()}


def _against_duckdb(drawn: traffic.Traffic, folder: Path, targets: Targets) -> None:
    log, output = folder / "events", folder / "duckdb.csv"
    for name in NESTED:
        _write(log, name, drawn)
        turns = []
        for _ in range(RUNS + 1):
            spent, cells = _analyzed(log)
            turns.append((*spent, *_timed("benchmarks.format_peers", name, "duckdb", log, output)))
        theirs = set(map(tuple, csv.reader(output.read_text().splitlines())))
        require(cells == theirs, f"the histograms of DuckDB differ on {name}")
        # The first turn fills the page cache and the kernel cache.
        own, own_cpu, peer, peer_cpu = map(median, zip(*turns[1:], strict=True))
        print(
            f"{name}, {log.stat().st_size / len(drawn.times):.0f} bytes an event: "
            f"analyze {own:.2f} s ({own_cpu:.2f} of CPU), "
            f"DuckDB {peer:.2f} s ({peer_cpu:.2f} of CPU)"
        )
        figure = f"analyze is {peer / own:.2f} times as fast as DuckDB on {name}"
        targets.check(figure, "1", peer >= own)


def _fields_in(log: Path, options: ReadOptions) -> Iterator[object]:
    """From the file to fields, which is all that differs between formats."""
    for document in documents_in(str(log), options, lambda _: None):
        if document.header:
            yield from document.table(document.header)
        detector = Detector(options)
        for block, layout in document.pieces():
            yield detector.detect(records_in(block, options)[0], None, layout)


def _against_combined(drawn: traffic.Traffic, folder: Path, targets: Targets) -> None:
    log, drawn = folder / "lines", drawn.select(slice(_MOST_LINES))
    rates, wholes, answers = {}, {}, []
    for name in LINES:
        _write(log, name, drawn)
        layout = PASTED if name == "pasted" else None
        flags = ("--log-format", layout) if layout else ()
        turns = [_analyzed(log, *flags) for _ in range(2)]
        wholes[name] = min(cpu for (_, cpu), _ in turns)
        answers.append(turns[0][1])
        require(answers[-1] == answers[0], f"the histograms differ on {name}")

        def read(layout: str | None = layout) -> None:
            deque(_fields_in(log, ReadOptions(log_format=layout)), 0)

        rates[name] = len(drawn.times) / best_seconds(read, RUNS + 2, process_time)
        print(
            f"{name}, {log.stat().st_size / len(drawn.times):.0f} bytes a line: "
            f"{rates[name]:,.0f} lines a CPU-second to fields, {wholes[name]:.2f} of CPU in analyze"
        )
    for name in list(LINES)[1:]:
        share = rates[name] / rates["combined"]
        targets.check(f"{name} is read at {share:.2f} of Combined's rate", "0.5", share >= 0.5)


def main() -> None:
    targets, drawn = Targets(), traffic.draw(EVENTS, VISITORS)
    for compare in (_against_duckdb, _against_combined):
        with tempfile.TemporaryDirectory() as folder:
            compare(drawn, Path(folder), targets)
    targets.finish()


if __name__ == "__main__":
    main()
