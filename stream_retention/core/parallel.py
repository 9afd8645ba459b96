"""Work on several threads. Kernels run without the GIL, so the threads really overlap."""

import os
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
# With more, the Python between the kernels is the limit.
THREADS = min(_CORES or 1, 4)


def map_in_order(
    workers: Sequence[Callable[[Block], Result]], blocks: Iterable[Block]
) -> list[Result]:
    """Each worker has a thread, and takes its next block itself. So a block that is read on
    demand is still in that processor's cache when it is worked on.
    """
    numbered, turn = enumerate(blocks), threading.Lock()
    results: dict[int, Result] = {}
    failures: list[BaseException] = []

    def work(worker: Callable[[Block], Result]) -> None:
        try:
            while not failures:
                with turn:
                    if (taken := next(numbered, None)) is None:
                        return
                results[taken[0]] = worker(taken[1])
        except BaseException as error:
            failures.append(error)

    threads = [threading.Thread(target=work, args=[each], daemon=True) for each in workers[1:]]
    for thread in threads:
        thread.start()
    work(workers[0])
    # After Ctrl-C, a thread that waits for standard input is left behind.
    for thread in () if failures and not isinstance(failures[0], Exception) else threads:
        thread.join()
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(results))]
