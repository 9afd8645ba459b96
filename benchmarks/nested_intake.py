"""`serve` on nested JSON from Kafka, against confluent-kafka with msgspec and dicts."""

import pickle
import sys
from collections.abc import Callable
from itertools import islice

from benchmarks import servers, traffic
from benchmarks.dict_peer import answer_of
from benchmarks.format_inputs import NESTED, Click, clicks_of
from benchmarks.formats import EVENTS, VISITORS
from benchmarks.measuring import Targets, require, run_process
from stream_retention import Tracker

_PEER = [sys.executable, "-m", "benchmarks.format_peers"]


def _send(at: servers.Servers, write: Callable[[Click], str], drawn: traffic.Traffic) -> str:
    topic, producer, clicks = at.broker.create_topic(), at.producer(), clicks_of(drawn)
    while batch := list(islice(clicks, 50_000)):
        for click in batch:
            producer.produce(topic, write(click))
        require(producer.flush(120) == 0, "the broker did not take the events")
    return str(topic)


def _cpu_seconds(at: servers.Servers, topic: str) -> float:
    service = at.serve(topic, topic, "--state-dir", at.folder / topic)
    servers.wait_for_log(service, "ready, with")
    return servers.stop(service)


def main() -> None:
    targets, drawn = Targets(), traffic.draw(EVENTS, VISITORS).in_time_order()
    for name, write in NESTED.items():
        with servers.running() as at:
            _cpu_seconds(at, _send(at, write, drawn.select(slice(None, None, 20))))  # It compiles.
            topic, output = _send(at, write, drawn), at.folder / "peer.pickle"
            own = _cpu_seconds(at, topic)
            run_process([*_PEER, name, "kafka", at.broker.address, topic, str(EVENTS), output])
            peer, theirs = pickle.loads(output.read_bytes())
            ours = answer_of(Tracker.load(at.folder / topic).snapshot())
            require(theirs == ours, f"{name}: counts differ")
        rates = (f"{EVENTS / each:,.0f}" for each in (own, peer))
        print("{}: serve {} and confluent-kafka {} events a CPU-second".format(name, *rates))
        figure = f"serve is {peer / own:.1f} times as fast as confluent-kafka on {name}"
        targets.check(figure, "2", peer >= 2 * own)
    targets.finish()


if __name__ == "__main__":
    main()
