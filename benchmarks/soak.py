"""200 faults, one after the other, against the real broker. The histograms must end exact."""

import signal
from collections import Counter
from importlib import import_module
from random import Random
from time import perf_counter, sleep
from typing import Any

from benchmarks import servers
from benchmarks.measuring import Targets, require

FAULTS, DAYS, DAY = 200, 20, 86_400
WEIGHTS = {"kill": 4, "stop": 1, "freeze": 4, "reload": 4, "late": 5, "repeat": 4, "broker": 0.5}
MOST_BATCHES_LATE = 40  # four days
SETTINGS = (
    'window = ["7d"]',
    'window = ["1d", "7d"]\ntop = 5',
    'window = ["7d", "14d"]',
    "window = 7x",
)

made_up: Any = import_module("tests.support.events")
twin: Any = import_module("tests.support.reference_sketch")


class Soak:
    """One service on one topic, and what happens to them."""

    def __init__(self, at: servers.Servers, random: Random) -> None:
        self._at, self._random, self._topic = at, random, at.broker.create_topic(3)
        self._config = at.folder / "settings.toml"
        self._config.write_text(SETTINGS[0])
        self.sent = 0
        self.start()

    def start(self) -> None:
        flags = "--state-dir", self._at.folder / "state", "--config", self._config
        times = "--checkpoint-interval", "300ms", "--refit-interval", "300ms"
        self.service = self._at.serve(self._topic, self._topic, *flags, *times)

    def send(self, events: list[Any]) -> None:
        self._at.broker.send(self._topic, (made_up.record(*event[:3]) for event in events))
        self.sent += len(events)

    def strike(self, fault: str) -> None:
        service, random = self.service, self._random
        sleep(random.uniform(0, 0.8))
        require(service.process.poll() is None, f"the service ended:\n{service.log}")
        if fault in ("kill", "stop"):
            getattr(service, fault)()
            self.start()
        elif fault == "freeze":
            service.process.send_signal(signal.SIGSTOP)
            sleep(random.uniform(0.1, 2))
            service.process.send_signal(signal.SIGCONT)
        elif fault == "reload":
            self._reload(random.choice(SETTINGS))
        elif fault == "broker":
            self._at.broker.stop()
            self._at.broker.start()

    def _reload(self, settings: str) -> None:
        """A bad file is mended afterwards, or the next start would refuse it too."""
        before, service = self._config.read_text(), self.service
        answer = "the old stay" if settings == SETTINGS[-1] else "reloading"
        count = service.log.count(answer)
        self._config.write_text(settings)
        service.process.send_signal(signal.SIGHUP)
        service.wait(lambda: service.log.count(answer) > count, answer)
        self._config.write_text(before if settings == SETTINGS[-1] else settings)


def main() -> None:
    random, events, began = Random(0), made_up.browsing(0, DAYS, newcomers=1500), perf_counter()
    faults = random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=FAULTS)
    size = -(-len(events) // FAULTS)
    batches = [events[start : start + size] for start in range(0, size * FAULTS, size)]
    postponed: list[list[Any]] = [[] for _ in range(FAULTS)]
    with servers.running() as at:
        soak = Soak(at, random)
        for number, (batch, fault) in enumerate(zip(batches, faults, strict=True)):
            if fault == "late":  # Half of each session's clicks come from a server that lags.
                random.shuffle(batch := list(batch))
                due = min(number + random.randint(1, MOST_BATCHES_LATE), FAULTS - 1)
                postponed[due] += batch[::2]
                batch = sorted(batch[1::2], key=lambda event: event[2])
            elif fault == "repeat":
                postponed[number] += batches[max(number - random.randint(0, MOST_BATCHES_LATE), 0)]
            soak.send(batch + postponed[number])
            soak.strike(fault)
        report = soak.service.having_read(soak.sent)
    (week,) = (number for number, x in enumerate(report["periods"]) if x["window"] == "7d")
    expected = twin.expected_histograms([event[:3] for event in events], 7 * DAY)
    print(f"{dict(Counter(faults))} in {perf_counter() - began:.0f} s; events: {report['events']}")
    targets = Targets()
    is_exact = servers.processes.histograms(report, week) == expected
    targets.check(f"the histograms are {'exact' if is_exact else 'WRONG'}", "exact", is_exact)
    targets.finish()


if __name__ == "__main__":
    main()
