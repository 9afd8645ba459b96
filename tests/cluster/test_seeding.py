"""From one process, through a kill, to a group and its hand-over."""

import json

from tests.support import reference_newcomers as twin
from tests.support.events import DAY, browsing, web_record
from tests.support.group import Processes, merged, wait_for_assignment
from tests.support.processes import get, histograms, samples
from tests.support.reference_sketch import expected_histograms

EVENTS = browsing(3, days=30, newcomers=30)


def whole(service):
    return json.loads(get(f"{service.url}/api/snapshot?history")[1])


def test_counts_arrivals_and_cohorts_go_on_exactly(broker, serve, tmp_path):
    topic, quarter = broker.create_topic(2), len(EVENTS) // 4
    flags = "--state-dir", tmp_path / "state", "--cohorts", 4

    def send(number):
        events = EVENTS[number * quarter : (number + 1) * quarter if number < 3 else None]
        broker.send(topic, (web_record(*event) for event in events))

    send(0)
    single = serve(topic, *flags)
    single.having_read(quarter)
    single.stop()
    single = serve(topic, *flags, "--checkpoint-interval", "1h")
    send(1)
    single.having_read(2 * quarter)
    single.kill()

    # It goes back to the first quarter. Prometheus must not see its counters do so.
    single, seen = serve(topic, *flags), set()
    single.wait(
        lambda: seen.add(samples(single.scrape()).get(("events_read_total",))) or any(seen),
        "totals",
    )
    assert seen - {None} == {2 * quarter}
    single.stop()

    send(2)
    group = Processes(serve, topic, *flags, "--repartition", 2)
    merger, first = group.start("merge"), group.start("count")
    group.start("repartition")
    merged(merger, 3 * quarter)
    second = group.start("count")
    wait_for_assignment([first, second], 2)
    send(3)
    snapshot = merged(merger, len(EVENTS))
    assert histograms(snapshot) == expected_histograms([x[:3] for x in EVENTS], 7 * DAY)
    twin.assert_live(whole(merger), EVENTS, 4)
