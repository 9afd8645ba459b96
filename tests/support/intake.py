"""A Kafka source in the test's own process, which costs far less than a service."""

from contextlib import closing, contextmanager

from stream_retention.cli.options.kafka import kafka_options
from stream_retention.compiled.hashing import HashKey
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.readers.records import RecordReader
from stream_retention.rules.rules import Rules
from stream_retention.sources.kafka.records import event_decoder
from stream_retention.sources.kafka.source import KafkaSource
from tests.support.events import T0
from tests.support.processes import wait_for


class Intake:
    """Keeps what a source delivers: (item, seconds since T0), or the reason for a drop."""

    def __init__(self, source):
        self.source, self.events, self.gaps = source, [], []

    def take(self, delivery):
        clicks, gaps = delivery
        self.gaps += [tuple(time / 1e6 - T0 for time in gap) for gap in gaps]
        for row in range(len(clicks or ())):
            if reason := clicks.reasons[row]:
                self.events.append(int(reason))
            else:
                self.events.append((clicks.names[clicks.items[row]], clicks.times[row] / 1e6 - T0))

    def until(self, condition, what):
        wait_for(lambda: self.take(self.source.poll()) or condition(), what, 60)

    def having_read(self, count):
        self.until(lambda: len(self.events) >= count, f"{count} events")
        return self.events


def reader():
    return RecordReader(Rules(HashKey(1, 2), ReadOptions()), ReadOptions())


def connection_to(address, *topics, **flags):
    return kafka_options([address], list(topics), **flags)


@contextmanager
def reading(connection, saved=None, group=None):
    with closing(KafkaSource(connection, group, event_decoder(reader()), saved or {})) as source:
        yield Intake(source)
