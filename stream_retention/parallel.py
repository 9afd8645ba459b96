"""Work on several threads. Kernels run without the GIL, so the threads really overlap."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from queue import SimpleQueue
from typing import TypeVar

Block = TypeVar("Block")
Result = TypeVar("Result")

# With more, the Python between the kernels is the limit.
THREADS = min(os.cpu_count() or 1, 4)


def map_in_order(
    workers: Sequence[Callable[[Block], Result]], blocks: Iterable[Block]
) -> Iterator[Result]:
    """Each block goes to any worker that is free. No worker has two at once."""
    free: SimpleQueue[Callable[[Block], Result]] = SimpleQueue()
    for worker in workers:
        free.put(worker)

    def work(block: Block) -> Result:
        worker = free.get()
        try:
            return worker(block)
        finally:
            free.put(worker)

    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(len(workers)) as pool:
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) > len(workers):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
