"""What it costs to start, with cached kernels and without, and to run with nothing to do."""

import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import stream_retention
from benchmarks import servers, traffic
from benchmarks.measuring import Targets, require, run_process

RUNS, FIRST_RUNS, IDLE_SECONDS = 9, 3, 15
_IMPORT_NUMBA = [sys.executable, "-c", "import numba"]
_PRODUCT = [sys.executable, "-m", "stream_retention"]


def _serve(at: servers.Servers, topic: str, label: str, **options: Any) -> None:
    began = time.perf_counter()
    service = at.serve(topic, topic, **options)
    listening = time.perf_counter() - began
    servers.wait_for_log(service, "ready, with")
    ready = time.perf_counter() - began
    print(f"serve, {label}: listens after {listening:.1f} s, ready after {ready:.1f} s")
    service.kill()


def _new_installation(folder: Path) -> Path:
    """A copy of the package without compiled kernels. A process started there uses it."""
    package = Path(stream_retention.__file__).parent
    shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("*.nb[ic]"))
    return folder


def _first_start(at: servers.Servers, topic: str, analyze: list[str]) -> float:
    seconds = []
    for turn in range(FIRST_RUNS):
        folder, began = _new_installation(at.folder / f"for-analyze-{turn}"), time.perf_counter()
        result = subprocess.run(analyze, cwd=folder, capture_output=True, text=True, check=True)
        seconds.append(time.perf_counter() - began)
        require("compiling" in result.stderr, "the first start found a cache")
    print(f"analyze, no cache: {median(seconds):.1f} s ({min(seconds):.1f} to {max(seconds):.1f})")
    _serve(at, topic, "no cache", cwd=_new_installation(at.folder / "for-serve"))
    return median(seconds)


def _idle(at: servers.Servers, topic: str) -> None:
    log = at.folder / "empty.log"
    log.touch()
    services = {
        "--kafka": at.serve(topic, topic, "--state-dir", at.folder / "kafka-state"),
        "--file": at.start("--file", log, "--state-dir", at.folder / "file-state"),
    }
    before = {name: servers.cpu_seconds(each.ready()) for name, each in services.items()}
    time.sleep(IDLE_SECONDS)
    for name, service in services.items():
        share = (servers.cpu_seconds(service) - before[name]) / IDLE_SECONDS
        print(f"serve {name}, idle: {share:.1%} of a core, {servers.resident_mib(service):.0f} MiB")


def main() -> None:
    with servers.running() as at:
        topic, log = at.broker.create_topic(6), str(at.folder / "access.log")
        at.send(topic, traffic.draw(10_000, 1000, 20).in_time_order())
        run_process([*_PRODUCT, "simulate", "--format", "combined", "--items", "3", "-o", log])
        analyze = [*_PRODUCT, "analyze", log]
        first = _first_start(at, topic, analyze)
        at.serve(topic, topic).ready().kill()  # It fills the kernel cache.
        _serve(at, topic, "cached")
        _idle(at, topic)
        turns = [
            [run_process(each, stdout=subprocess.DEVNULL)[0] for each in (analyze, _IMPORT_NUMBA)]
            for _ in range(RUNS)
        ]
    ours, floor = map(median, zip(*turns, strict=True))
    print(f"analyze of a small log, cached: {ours:.2f} s. import numba: {floor:.2f} s")
    targets = Targets()
    targets.check(
        f"a result takes {ours / floor:.1f} times the import", "3 at most", ours <= 3 * floor
    )
    targets.check(f"the first takes {first / ours:.0f} times a later one", "12", first <= 12 * ours)
    targets.finish()


if __name__ == "__main__":
    main()
