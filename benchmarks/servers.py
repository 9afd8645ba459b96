"""The tests' broker and service, and a topic of seeded events. Reads /proc, so it needs Linux."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import Any

from confluent_kafka import Producer

from benchmarks import traffic
from benchmarks.measuring import require

processes: Any = import_module("tests.support.processes")
_EVENT = (
    '{"visitor":"%s","item":"%s","time":"%s","referrer":"https://www.example.org/",'
    '"user_agent":"Mozilla/5.0 (X11; Linux x86_64) Firefox/%d.0"}'
)


class Servers:
    def __init__(self, folder: Path) -> None:
        self.folder, self._numbers = folder, count()
        self.broker = import_module("tests.support.kafka_broker").Broker(folder)
        self.services: list[Any] = []

    def start(self, *flags: object, **options: Any) -> Any:
        log = self.folder / f"service-{next(self._numbers)}.log"
        self.services.append(processes.Service(["serve", *flags], log, **options))
        return self.services[-1]

    def serve(self, topic: str, group: str, *flags: object, **options: Any) -> Any:
        source = ["--kafka", self.broker.address, "--topic", topic, "--group", group]
        return self.start(*source, *flags, **options)

    def producer(self, **settings: Any) -> Producer:
        batching = {"linger.ms": 100, "batch.size": 1 << 16, "max.in.flight": 1, "log_level": 3}
        return Producer({"bootstrap.servers": self.broker.address, **batching, **settings})

    def send(self, topic: str, clicks: traffic.Traffic, producer: Producer | None = None) -> float:
        """Keyed by visitor, in full batches. Returns the mean size of an event."""
        producer, size = self.producer() if producer is None else producer, 0
        for start in range(0, len(clicks.times), 50_000):
            columns = (column[start : start + 50_000].tolist() for column in clicks[:3])
            for time, visitor, item in zip(*columns, strict=True):
                key, stamp = traffic.visitor_name(visitor), datetime.fromtimestamp(time, UTC)
                value = _EVENT % (key, traffic.item_name(item), stamp.isoformat(), visitor % 40)
                producer.produce(topic, value, key)
                size += len(value)
            require(producer.flush(120) == 0, "the broker did not take the events")
        return size / len(clicks.times)


@contextmanager
def running() -> Iterator[Servers]:
    with tempfile.TemporaryDirectory() as folder:
        servers = Servers(Path(folder))
        try:
            yield servers
        finally:
            for each in (*servers.services, servers.broker):
                each.process.kill()
                each.process.wait()


def cpu_seconds(service: Any) -> float:
    user, system = Path(f"/proc/{service.process.pid}/stat").read_text().split()[13:15]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def resident_mib(service: Any, field: str = "VmRSS") -> float:
    words = Path(f"/proc/{service.process.pid}/status").read_text().split()
    return int(words[words.index(f"{field}:") + 1]) / 1024


def wait_for_log(service: Any, text: str) -> None:
    """Asking over HTTP would cost the service time."""
    service.wait(lambda: text in service.log, text)


def stop(service: Any) -> float:
    """Returns all its CPU time."""
    service.process.terminate()
    _, status, usage = os.wait4(service.process.pid, 0)
    service.process.returncode = os.waitstatus_to_exitcode(status)
    require(service.process.returncode == 0, f"the service failed:\n{service.log}")
    return usage.ru_utime + usage.ru_stime
