"""The processes of one group on the test broker."""

import json

from tests.support.processes import analyze, histograms, wait_for

TIMES = ["--member-timeout", "4s", "--stall-timeout", "8s", "--checkpoint-interval", "500ms"]


class Processes:
    def __init__(self, serve, topic, *arguments, **options):
        self._serve, self._arguments, self._options = serve, (topic, *TIMES, *arguments), options

    def start(self, role, *arguments):
        return self._serve(*self._arguments, "--role", role, *arguments, **self._options)


def held(member, state="counting"):
    return member.metric("worker_partitions", state) or 0


def wait_for_assignment(members, partitions):
    share = partitions // len(members)
    wait_for(lambda: all(held(each) == share for each in members), f"{share} partitions each")


def merged(merger, count):
    """The snapshot, once it has `count` events and every partition."""

    def is_whole():
        partitions = merger.metric("partitions")
        has_all = partitions and merger.metric("partitions_merged") == partitions
        return has_all and merger.metric("events_read_total") >= count

    merger.wait(is_whole, f"{count} events from all partitions")
    return merger.having_read(count)


def analyzed(events):
    lines = (json.dumps(dict(zip(("visitor", "item", "time"), e, strict=True))) for e in events)
    return histograms(analyze("-", stdin="\n".join(lines).encode()))
