"""Other ways from a topic of one partition to the same counts, each a process of its own.

`python -m benchmarks.kafka_peers WAY ADDRESS TOPIC EVENTS OUTPUT` writes its CPU time up to the
last event, and then its counts.
"""

import gc
import json
import pickle
import sys
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from benchmarks.dict_peer import Counter

Batches = Iterator[list[Any]]


class _Event(msgspec.Struct, gc=False):
    visitor: str
    item: str
    time: datetime


def _with_kafka_python(address: str, topic: str) -> Batches:
    from kafka import KafkaConsumer, TopicPartition

    consumer = KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest")
    consumer.assign([TopicPartition(topic, 0)])
    parse = datetime.fromisoformat
    while True:
        for records in consumer.poll(1000, 8192).values():
            events = [json.loads(record.value) for record in records]
            yield [(e["visitor"], e["item"], parse(e["time"]).timestamp()) for e in events]


def _fetch(address: str, topic: str) -> Batches:
    from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

    settings = {"group.id": "peer", "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
    consumer = Consumer({"bootstrap.servers": address, **settings})
    consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])
    while True:
        yield consumer.consume(2000, 0.1)


def _with_confluent(address: str, topic: str) -> Batches:
    decode = msgspec.json.Decoder(_Event).decode
    for messages in _fetch(address, topic):
        events = [decode(message.value()) for message in messages]
        yield [(each.visitor, each.item, each.time.timestamp()) for each in events]


def _raw_batches(address: str, topic: str) -> Iterator[Any]:
    from kafka import KafkaConsumer, TopicPartition

    from stream_retention.sources.kafka import hook

    consumer = KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest")
    hook.take_raw_batches(consumer)
    consumer.assign([TopicPartition(topic, 0)])
    while True:
        yield from (records.offsets for records in hook.poll(consumer, 1000))


PEERS = {"kafka-python": _with_kafka_python, "confluent-kafka": _with_confluent}
FETCHING_ALONE = {"consume()": _fetch, "raw batches": _raw_batches}


def main(way: str, address: str, topic: str, events: str, output: str) -> None:
    gc.disable()
    counter, left = Counter(), int(events)
    for batch in (PEERS | FETCHING_ALONE)[way](address, topic):
        if way in PEERS:
            counter.observe_many(batch)
        if (left := left - len(batch)) <= 0:
            break
    Path(output).write_bytes(pickle.dumps((time.process_time(), counter.answer())))


if __name__ == "__main__":
    main(*sys.argv[1:])
