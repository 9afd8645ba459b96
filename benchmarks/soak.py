"""Faults, one after the other, against a service on the real broker and one on rotated logs.

The histograms must end exact. `python -m benchmarks.soak --help` shows how to run a part.
"""

import argparse
import re
import signal
import tempfile
from collections import Counter
from contextlib import closing
from importlib import import_module
from itertools import chain
from pathlib import Path
from random import Random
from time import perf_counter, sleep
from typing import Any

from benchmarks import servers
from benchmarks.measuring import Targets, require
from benchmarks.soak_inputs import Event, RotatedLogs, Topic

FAULTS = 200
DAYS = 20
DAY = 86_400
WEIGHTS = {"kill": 4, "stop": 1, "freeze": 4, "reload": 4, "late": 5, "repeat": 4, "wrong date": 4}
MOST_DAYS_LATE = 4
CLEAN_TAIL = 100  # lines of the same input that follow each wrong date, at least
MOST_ROTATIONS = 8  # in one start
# The items of wrongly dated clicks. Within every window of the settings they count at their date.
TOO_EARLY = "/too-early"
FAR_AHEAD = "/far-ahead"  # Beyond every window they are dropped.
BAD_SETTINGS = "window = 7x"
SETTINGS = ('window = ["7d"]', 'window = ["1d", "7d"]\ntop = 5', 'window = ["7d", "14d"]')

made_up: Any = import_module("tests.support.events")
twin: Any = import_module("tests.support.reference_sketch")


class Soak:
    """One service on one input, and what happens to them."""

    def __init__(self, source: Topic | RotatedLogs, folder: Path, random: Random) -> None:
        self._source = source
        self._folder = folder
        self._random = random
        self._config = folder / "settings.toml"
        self._config.write_text(SETTINGS[0])
        self._services: list[Any] = []
        self.start()

    @property
    def service(self) -> Any:
        return self._services[-1]

    def start(self) -> None:
        flags = "--state-dir", self._folder / "state", "--config", self._config
        times = "--checkpoint-interval", "300ms", "--refit-interval", "300ms"
        log = self._folder / f"soak-{len(self._services)}.log"
        arguments = ["serve", *self._source.flags, *flags, *times]
        self._services.append(servers.processes.Service(arguments, log))

    def begin(self) -> None:
        """Leaves a first checkpoint. What is rotated before that would be left alone as history."""
        self.service.ready().stop()
        self.start()

    def close(self) -> None:
        self.service.kill()

    def losses(self) -> int:
        """How often any of the services said that a log was gone."""
        return sum(service.log.count("is gone") for service in self._services)

    def send_and_strike(self, batch: list[Event], fault: str) -> None:
        if isinstance(self._source, RotatedLogs) and fault == "rotation in a start":
            self._restart_under_rotation(self._source, batch)
            return
        self._source.send(batch)
        sleep(self._random.uniform(0, 0.8))
        require(self.service.process.poll() is None, f"the service ended:\n{self.service.log}")
        if fault == "kill":
            self.service.kill()
            self.start()
        elif fault == "stop":
            self.service.stop()
            self.start()
        elif fault == "freeze":
            self.service.process.send_signal(signal.SIGSTOP)
            sleep(self._random.uniform(0.1, 2))
            self.service.process.send_signal(signal.SIGCONT)
        elif fault == "reload":
            self._reload(self._random.choice([*SETTINGS, BAD_SETTINGS]))
        elif isinstance(self._source, RotatedLogs) and fault == "rotation":
            self._source.rotate()
        elif isinstance(self._source, Topic) and fault == "broker":
            self._source.restart_broker()

    def _restart_under_rotation(self, logs: RotatedLogs, batch: list[Event]) -> None:
        """Writes and rotates just after a kill, and then until the next service is ready."""
        size = -(-len(batch) // MOST_ROTATIONS)
        parts = [batch[start : start + size] for start in range(0, len(batch), size)]
        self.service.kill()
        logs.send(parts.pop(0))
        logs.rotate()
        self.start()
        service = self.service
        # It says this just before its first look at the files.
        service.wait(lambda: re.search("restoring|no checkpoint", service.log), "the state")
        for part in parts:
            logs.send(part)
            if service.status("/readyz") != 200:
                logs.rotate()

    def _reload(self, settings: str) -> None:
        """A bad file is mended afterwards, or the next start would refuse it too."""
        before = self._config.read_text()
        service = self.service
        answer = "the old stay" if settings == BAD_SETTINGS else "reloading"
        count = service.log.count(answer)
        self._config.write_text(settings)
        service.process.send_signal(signal.SIGHUP)
        service.wait(lambda: service.log.count(answer) > count, answer)
        if settings == BAD_SETTINGS:
            self._config.write_text(before)


def batches_for(faults: list[str], events: list[Event], random: Random) -> list[list[Event]]:
    """What is sent before each fault, with the late and repeated clicks that are then due."""
    size = -(-len(events) // len(faults))
    in_order = [events[start : start + size] for start in range(0, size * len(faults), size)]
    most_late = max(len(faults) * MOST_DAYS_LATE // DAYS, 1)
    postponed: list[list[Event]] = [[] for _ in faults]
    batches = []
    for number, fault in enumerate(faults):
        batch = list(in_order[number])
        if fault == "late":  # Half of each session's clicks come from a server that lags.
            random.shuffle(batch)
            due = min(number + random.randint(1, most_late), len(faults) - 1)
            postponed[due] += batch[::2]
            batch = sorted(batch[1::2], key=lambda event: event.time)
        elif fault == "repeat":
            postponed[number] += in_order[max(number - random.randint(0, most_late), 0)]
        batches.append(batch + postponed[number])
    return batches


def add_wrong_dates(
    batches: list[list[Event]], number: int, source: Topic | RotatedLogs, random: Random
) -> list[Event]:
    """Puts 1 to 3 clicks in a row into that batch, dated days or weeks ahead. Returns them."""
    batch = batches[number]
    place = random.randrange(len(batch) // 2)
    visitor = batch[place].visitor
    following = batch[place:]
    if not source.is_cut_after_batches:
        following += chain.from_iterable(batches[number + 1 :])
    own_input = source.input_of(visitor)
    if sum(source.input_of(event.visitor) == own_input for event in following) < CLEAN_TAIL:
        return []
    item = TOO_EARLY
    date = batch[place].time + random.randint(2 * DAY, 6 * DAY)
    if random.random() < 0.5 or date > made_up.T0 + (DAYS - 1) * DAY:
        item = FAR_AHEAD
        date = max(event.time for event in batch) + random.randint(16 * DAY, 40 * DAY)
    odd = [Event(visitor, item, date + n) for n in range(random.randint(1, 3))]
    batch[place:place] = odd
    return odd


def run(
    source: Topic | RotatedLogs, folder: Path, options: argparse.Namespace, targets: Targets
) -> None:
    began = perf_counter()
    random = Random(options.seed)
    events = [Event(*each[:3]) for each in made_up.browsing(options.seed, DAYS, newcomers=1500)]
    weights = {**WEIGHTS, **source.weights}
    for fault in options.without:
        weights.pop(fault, None)
    faults = random.choices(list(weights), list(weights.values()), k=options.faults)
    batches = batches_for(faults, events, random)
    misdated: list[Event] = []
    for number, fault in enumerate(faults):
        if fault == "wrong date":
            misdated += add_wrong_dates(batches, number, source, random)
    events += [event for event in misdated if event.item == TOO_EARLY]
    far_ahead = sum(event.item == FAR_AHEAD for event in misdated)
    with closing(Soak(source, folder, random)) as soak:
        soak.begin()
        for batch, fault in zip(batches, faults, strict=True):
            soak.send_and_strike(batch, fault)
        report = soak.service.having_read(sum(map(len, batches)))
    print(f"{dict(Counter(faults))} in {perf_counter() - began:.0f} s; events: {report['events']}")
    print(f"{len(misdated)} wrong dates, of which {far_ahead} lie beyond every window")

    (week,) = (number for number, x in enumerate(report["periods"]) if x["window"] == "7d")
    histograms = servers.processes.histograms(report, week)
    is_exact = histograms == twin.expected_histograms(events, 7 * DAY)
    targets.check(f"the histograms are {'exact' if is_exact else 'WRONG'}", "exact", is_exact)
    dropped = report["events"]["dropped"]
    expected = {"future": far_ahead} if far_ahead else {}
    targets.check(f"dropped: {dropped}", f"{expected}", dropped == expected)
    coverage = report["periods"][week]["coverage"]
    targets.check(f"coverage: {coverage}", "1", coverage == 1)
    targets.check(f"logs reported gone: {soak.losses()}", "0", soak.losses() == 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["kafka", "files"])
    parser.add_argument("--faults", type=int, default=FAULTS, help="for each of the two")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without", action="append", default=[], metavar="FAULT")
    options = parser.parse_args()
    targets = Targets()
    if options.only != "files":
        print("Kafka")
        with servers.running() as at:
            run(Topic(at.broker), at.folder, options, targets)
    if options.only != "kafka":
        print("Files")
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            run(RotatedLogs(folder, Random(options.seed)), folder, options, targets)
    targets.finish()


if __name__ == "__main__":
    main()
