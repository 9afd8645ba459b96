"""What the benchmarks share."""

import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "stream-retention-bench"
BIG_LOG = CACHE / "access.log"


def best_seconds(
    work: Callable[[], object], runs: int, clock: Callable[[], float] = perf_counter
) -> float:
    times = []
    for _ in range(runs):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def run_process(command: Sequence[str | Path], **options: Any) -> tuple[float, float]:
    """Seconds and peak MiB of a whole process."""
    began = perf_counter()
    process = subprocess.Popen(command, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    require(process.returncode == 0, f"{command} failed")
    return perf_counter() - began, usage.ru_maxrss / 1024


def require(holds: bool, problem: str) -> None:
    """For what makes a comparison meaningless, such as different answers."""
    if not holds:
        sys.exit(f"invalid benchmark: {problem}")


class Targets:
    """Prints each figure beside its target. The exit code says whether all were met."""

    def __init__(self) -> None:
        self._all_met = True

    def check(self, figure: str, target: str, is_met: bool) -> None:
        print(f"{'met   ' if is_met else 'MISSED'} {figure} (target: {target})")
        self._all_met &= bool(is_met)

    def finish(self) -> None:
        sys.exit(0 if self._all_met else 1)
