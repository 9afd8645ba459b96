"""What the roles that serve no fits have in common: a loop, and a status for their HTTP port."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from time import monotonic

from stream_retention.app.service import stall_problem
from stream_retention.cluster.protocol.group import Group, GroupPlan, join
from stream_retention.cluster.transport.clients import StoppedError
from stream_retention.core.units import SECOND


@dataclass(frozen=True)
class WorkerStatus:
    """The status that a worker's HTTP port shows."""

    is_ready: bool = False
    stalled_seconds: float = 0.0
    partitions: Mapping[str, int] = field(default_factory=dict)  # by state
    events: int = 0
    memory_bytes: int = 0
    at: float = field(default_factory=monotonic)


class Worker(ABC):
    """A process that joins the group and takes steps until it is stopped."""

    def __init__(self, plan: GroupPlan) -> None:
        self._plan = plan
        self.status = WorkerStatus()

    def problem(self) -> str | None:
        status = self.status
        stalled = status.stalled_seconds + monotonic() - status.at
        return stall_problem(stalled, self._plan.timing.stall_timeout)

    def run(self, stop: threading.Event) -> None:
        with suppress(StoppedError), ExitStack() as stack:
            try:
                self._start(join(self._plan, stop), stack)
                while not stop.is_set():
                    self.status = self._step()
            finally:
                stop.set()  # After an error too, no thread may go on waiting.

    @abstractmethod
    def _start(self, group: Group, stack: ExitStack) -> None: ...

    @abstractmethod
    def _step(self) -> WorkerStatus:
        """Waits a fraction of a second at most."""


def heartbeat_seconds(plan: GroupPlan) -> float:
    return min(plan.timing.refit_interval / 5, plan.timing.stall_timeout / 10) / SECOND
