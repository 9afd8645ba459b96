"""Records that Confluent's own serializers wrote. The registry is a stand-in."""

import json
import sys
from base64 import b64encode
from datetime import UTC, datetime
from functools import cache

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from stream_retention.cli.options.kafka import registry_options
from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.events.clicks import Reason
from stream_retention.sources.kafka.endpoint import Endpoint, EndpointError
from stream_retention.sources.kafka.positions import offsets_in
from stream_retention.sources.kafka.schema_registry import SchemaRegistry
from tests.support.events import T0, log_line, record
from tests.support.intake import connection_to, reading
from tests.support.json_service import Registry

LOGIN = "reader:pass/word+"
CONTEXT = SerializationContext("clicks", MessageField.VALUE)
BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}


def avro_record(name, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": listed})


PROPERTIES = avro_record("shop.Properties", path="string")
SEGMENT = avro_record(
    "shop.Event",
    type={"type": "enum", "name": "Kind", "symbols": ["track", "page"]},
    anonymousId=["null", "string"],
    timestamp={"type": "long", "logicalType": "timestamp-millis"},
    properties="shop.Properties",
)
WHO = """name: "who.proto" package: "shop" syntax: "proto3"
message_type { name: "Who" field { name: "id" number: 1 type: TYPE_INT64 } }"""
CLICK = """name: "click.proto" package: "shop" syntax: "proto3"
dependency: ["who.proto", "google/protobuf/timestamp.proto", "google/type/money.proto"]
message_type { name: "Other" }
message_type { name: "Events" nested_type { name: "Click"
  field { name: "visitor_id" number: 1 type: TYPE_INT64 }
  field { name: "path" number: 2 type: TYPE_STRING }
  field { name: "time" number: 3 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "who" number: 4 type: TYPE_MESSAGE type_name: ".shop.Who" }
  field { name: "price" number: 5 type: TYPE_MESSAGE type_name: ".google.type.Money" } } }"""


@pytest.fixture
def registry():
    with Registry(login=LOGIN) as registry:
        registry.client = SchemaRegistryClient({"url": registry.url, "basic.auth.user.info": LOGIN})
        yield registry


def avro(registry, kind, second):
    registry.add("shop/properties", {"schema": PROPERTIES})
    schema = Schema(SEGMENT, "AVRO", [SchemaReference("shop.Properties", "shop/properties", 1)])
    event = {"type": kind, "anonymousId": "v", "properties": {"path": "/avro"}}
    event["timestamp"] = datetime.fromtimestamp(T0 + second, UTC)
    return AvroSerializer(registry.client, schema, conf=BY_TOPIC)(event, CONTEXT)


@cache
def click_type():
    pool = descriptor_pool.Default()
    for text in (WHO, CLICK):
        pool.Add(text_format.Parse(text, FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.Events.Click"))


def protobuf(registry, second):
    kind = click_type()
    message = kind(visitor_id=17, path="/protobuf", time={"seconds": T0 + second})
    message.who.id, message.price.units = 5, 9
    return ProtobufSerializer(kind, registry.client, BY_TOPIC)(message, CONTEXT)


def framed(entry, body):
    return b"\0" + entry["id"].to_bytes(4) + body


def as_json(registry, *records):
    return SchemaRegistry(Endpoint(registry.url, LOGIN)).as_json(Text.of_bytes(records)).values()


def connection(broker, topic, registry):
    return registry_options(registry.url, LOGIN).added_to(connection_to(broker.address, topic))


def test_every_kind_is_read_and_a_registry_that_is_down_loses_nothing(broker, registry, caplog):
    topic, page = broker.create_topic(), avro(registry, "page", 1)
    json_schema = registry.add("json", {"schemaType": "JSON", "schema": "{}"})
    values = [page, avro(registry, "track", 2), protobuf(registry, 3), page[:-3], page + b"\0"]
    values += [framed(json_schema, record("v", "/json", T0 + 4)[1]), framed({"id": 999}, b"\2")]
    broker.send(topic, ((None, value) for value in [*values, record("v", "/plain", T0 + 5)[1]]))
    registry.is_down, registry.requests = True, []
    with reading(connection(broker, topic, registry)) as intake:
        intake.until(lambda: "waiting for the Schema Registry" in caplog.text, "the reason")
        intake.until(lambda: not intake.source.status().is_up, "the source to be down")
        assert (intake.events, offsets_in(intake.source.positions())) == ([], {(topic, 0): 0})
        registry.is_down, registry.requests = False, []
        assert intake.having_read(8) == [
            ("/avro", 1),
            Reason.NOT_A_VIEW,
            ("/protobuf", 3),
            *[Reason.MALFORMED] * 2,
            ("/json", 4),
            Reason.MALFORMED,
            ("/plain", 5),
        ]
    asked = [path for path, _, _ in registry.requests]
    assert asked.count(f"/schemas/ids/{int.from_bytes(page[1:5])}") == 1
    assert "pass/word" not in caplog.text


def test_protobuf_keeps_its_field_names_and_the_types_that_it_imports(registry):
    (text,) = as_json(registry, protobuf(registry, 0))
    event = json.loads(text)
    assert (event["visitor_id"], event["who"]) == ("17", {"id": "5"})
    assert datetime.fromisoformat(event["time"]).timestamp() == T0


def test_an_avro_string_is_a_log_line(registry):
    serializer = AvroSerializer(registry.client, '"string"', conf=BY_TOPIC)
    assert as_json(registry, serializer(log_line(), CONTEXT)) == [log_line().encode()]


def test_hostile_records_become_empty(registry):
    nested = registry.add("nested", {"schema": avro_record("Node", next=["null", "Node"])})
    click = protobuf(registry, 0)[:5]
    bad = [framed(nested, b"\2" * 200_000 + b"\0"), click, click + b"\xfe" * 9, click + b"\2\x7e"]
    good = framed(nested, b"\2\0")
    assert as_json(registry, *bad, good) == [b""] * 4 + [b'{"next":{"next":null}}']


def test_only_the_registrys_own_word_makes_a_schema_unknown(registry):
    records = Text.of_bytes([avro(registry, "page", 0)])
    for endpoint in (Endpoint(registry.url, "reader:wrong"), Endpoint(f"{registry.url}/a", LOGIN)):
        with pytest.raises(EndpointError, match="status 40"):
            SchemaRegistry(endpoint).as_json(records)


def test_a_schema_that_cannot_be_used_ends_the_run(registry):
    schema = {"schemaType": "PROTOBUF", "schema": b64encode(b"\xff").decode()}
    with pytest.raises(RunError, match="cannot use schema 1"):
        as_json(registry, framed(registry.add("bad", schema), b"\0"))


def test_a_missing_extra_ends_the_run_with_the_install_command(broker, registry, monkeypatch):
    topic = broker.create_topic()
    broker.send(topic, [(None, avro(registry, "page", 0))])
    monkeypatch.delitem(sys.modules, "stream_retention.sources.kafka.avro_records", raising=False)
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with (
        reading(connection(broker, topic, registry)) as intake,
        pytest.raises(RunError, match=r"pip install '\.\[avro\]'"),
    ):
        intake.having_read(1)
