"""From Kafka to the sketch, in events for each CPU-second of a whole process."""

import pickle
import sys
from collections.abc import Sequence
from statistics import median

from benchmarks import servers, traffic
from benchmarks.dict_peer import Answer, answer_of
from benchmarks.kafka_peers import FETCHING_ALONE, PEERS
from benchmarks.measuring import Targets, require, run_process
from stream_retention import Tracker

RUNS = 3
TARGETS = {"kafka-python": 5, "confluent-kafka": 3.1}


def _serve(at: servers.Servers, topic: str, turn: int) -> tuple[float, Answer]:
    """With its start, its refits and the checkpoint at its end."""
    state = at.folder / f"state-{turn}"
    service = at.serve(topic, f"turn-{turn}", "--state-dir", state)
    servers.wait_for_log(service, "ready, with")
    return servers.stop(service), answer_of(Tracker.load(state).snapshot())


def main(ways: Sequence[str] = ("confluent-kafka",)) -> None:
    clicks = traffic.draw().in_time_order()
    events = len(clicks.times)
    seconds: dict[str, list[float]] = {way: [] for way in ("serve", *ways)}
    with servers.running() as at:
        topic, output = at.broker.create_topic(), at.folder / "peer.pickle"
        size = at.send(topic, clicks)
        _, ours = _serve(at, topic, RUNS)  # It fills the kernel cache.
        for turn in range(RUNS):
            seconds["serve"].append(_serve(at, topic, turn)[0])
            for way in ways:
                arguments = way, at.broker.address, topic, str(events), output
                run_process([sys.executable, "-m", "benchmarks.kafka_peers", *arguments])
                spent, theirs = pickle.loads(output.read_bytes())
                require(way not in PEERS or theirs == ours, f"the counts of {way} differ")
                seconds[way].append(spent)
    print(f"{events:,} events of {size:.0f} bytes, equal counts")
    for way, spent in seconds.items():
        note = ", fetching alone" if way in FETCHING_ALONE else ""
        spread = f"{events / max(spent):,.0f} to {events / min(spent):,.0f}"
        print(f"{way}{note}: {events / median(spent):,.0f} events a CPU-second ({spread})")
    targets = Targets()
    for way in TARGETS.keys() & ways:
        ratio, target = median(seconds[way]) / median(seconds["serve"]), TARGETS[way]
        targets.check(f"serve is {ratio:.1f} times as fast as {way}", str(target), ratio >= target)
    targets.finish()


if __name__ == "__main__":
    main()
