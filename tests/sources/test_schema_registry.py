"""Records that Confluent's own serializers wrote. The registry is a stand-in."""

import json
import sys
from base64 import b64encode
from datetime import UTC, datetime
from functools import cache
from importlib import import_module
from io import BytesIO

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, json_format, message_factory, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from stream_retention.cli.options.kafka import registry_options
from stream_retention.compiled.text import Text
from stream_retention.core.errors import RunError
from stream_retention.events.clicks import Reason
from stream_retention.formats.spec.options import Where
from stream_retention.sources.kafka.endpoint import Endpoint, EndpointError
from stream_retention.sources.kafka.positions import offsets_in
from stream_retention.sources.kafka.schema_registry import SchemaRegistry
from tests.support.events import T0, log_line, record
from tests.support.intake import connection_to, reading
from tests.support.json_service import Registry
from tests.support.reading import items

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
    asked = [(path, "subject" in query) for path, query, _ in registry.requests]
    assert asked.count((f"/schemas/ids/{int.from_bytes(page[1:5])}", True)) == 1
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


def avro_body(**values):
    """Texts and whole numbers in a row, as a record with such fields is encoded."""
    stream = BytesIO()
    for value in values.values():
        fastavro.schemaless_writer(stream, "string" if isinstance(value, str) else "long", value)
    return stream.getvalue()


def events(registry, *records):
    return list(map(json.loads, as_json(registry, *records)))


def reference(name, subject):
    return {"name": name, "subject": subject, "version": 1}


def test_a_topic_with_several_types_of_events(registry):
    registry.add("properties", {"schema": PROPERTIES})
    view = avro_record("shop.View", visitor="string", properties={"type": "shop.Properties"})
    registry.add(
        "view", {"schema": view, "references": [reference("shop.Properties", "properties")]}
    )
    registry.add("order", {"schema": avro_record("shop.Order", cents="long")})
    references = [reference("shop.Order", "order"), reference("shop.View", "view")]
    union = registry.add("all", {"schema": '["shop.Order", "shop.View"]', "references": references})
    bodies = [avro_body(branch=1, visitor="v", path="/a"), avro_body(branch=0, cents=990)]
    assert events(registry, *(framed(union, body) for body in bodies)) == [
        {"visitor": "v", "properties": {"path": "/a"}},
        {"cents": 990},
    ]


def test_avro_defaults_need_not_fit_their_types(registry):
    size = {"type": "enum", "name": "Size", "symbols": ["S", "L"], "default": "XL"}
    inner = {
        "type": "record",
        "name": "Inner",
        "fields": [{"name": "n", "type": "long", "default": ""}],
    }
    fields = [
        {"name": "item", "type": "string", "default": None},
        {"name": "size", "type": size, "default": 0},
        {"name": "list", "type": {"type": "array", "items": inner}, "default": None},
    ]
    schema = json.dumps({"type": "record", "name": "View", "fields": fields})
    body = avro_body(item="/a", size=1, count=1, n=7, end=0)
    assert events(registry, framed(registry.add("view", {"schema": schema}), body)) == [
        {"item": "/a", "size": "L", "list": [{"n": 7}]}
    ]


@pytest.mark.parametrize(
    ("kind", "logical_type", "value"),
    [
        ("long", "timestamp-millis", 2**63 - 1),
        ("long", "local-timestamp-micros", -(2**63)),
        ("int", "date", 2**31 - 1),
        ("int", "time-millis", 86_400_000),
        ("string", "uuid", "none"),
    ],
)
def test_an_avro_value_beyond_its_logical_type_changes_no_other_field(
    registry, kind, logical_type, value
):
    odd = ["null", {"type": kind, "logicalType": logical_type}]
    schema = avro_record("View", time={"type": "long", "logicalType": "timestamp-millis"}, odd=odd)
    body = avro_body(time=1500, branch=1, odd=value)
    assert events(registry, framed(registry.add("view", {"schema": schema}), body)) == [
        {"time": "1970-01-01T00:00:01.500000Z", "odd": value}
    ]


@pytest.mark.parametrize("schema", ['"bytes"', '{"type": "bytes"}'])
def test_avro_bytes_are_a_log_line(registry, schema):
    serializer = AvroSerializer(registry.client, schema, conf=BY_TOPIC)
    assert as_json(registry, serializer(log_line().encode(), CONTEXT)) == [log_line().encode()]


def test_each_topic_finds_its_own_context_and_the_references_in_it(registry):
    for context, field in (("", "default"), (":.eu:", "european")):
        registry.add(f"{context}part", {"schema": avro_record("Part", **{field: "long"}), "id": 1})
        whole = {"schema": '["Part"]', "references": [reference("Part", "part")], "id": 2}
        registry.add(f"{context}{field}-value", whole)
    reader = SchemaRegistry(Endpoint(registry.url, LOGIN))
    records = Text.of_bytes([framed({"id": 2}, avro_body(branch=0, value=5))])
    assert [reader.as_json(records, topic).values() for topic in ("european", "default", "x")] == [
        [b'{"european":5}'],
        [b'{"default":5}'],
        [b'{"default":5}'],
    ]


VIEW = """name: "view.proto" package: "shop" syntax: "proto3"
dependency: ["google/protobuf/any.proto", "google/protobuf/struct.proto",
  "google/protobuf/timestamp.proto", "google/protobuf/wrappers.proto"]
enum_type { name: "Kind" value { name: "PAGE_VIEW" number: 0 } value { name: "CLICK" number: 1 } }
enum_type { name: "Method" value { name: "METHOD_UNSPECIFIED" number: 0 } }
message_type { name: "View"
  field { name: "visitor" number: 1 type: TYPE_INT64 }
  field { name: "item" number: 2 type: TYPE_STRING }
  field { name: "time" number: 3 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "kind" number: 4 type: TYPE_ENUM type_name: ".shop.Kind" }
  field { name: "method" number: 5 type: TYPE_ENUM type_name: ".shop.Method" }
  field { name: "status" number: 6 type: TYPE_INT32 }
  field { name: "staff" number: 7 type: TYPE_BOOL }
  field { name: "ends" number: 8 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "extra" number: 9 type: TYPE_MESSAGE type_name: ".google.protobuf.Any" }
  field { name: "more" number: 10 type: TYPE_MESSAGE type_name: ".google.protobuf.Struct" }
  field { name: "note" number: 11 type: TYPE_MESSAGE type_name: ".google.protobuf.StringValue" }
  field { name: "kinds" number: 12 type: TYPE_ENUM type_name: ".shop.Kind" label: LABEL_REPEATED }
  field { name: "ratio" number: 13 type: TYPE_FLOAT }
  field { name: "raw" number: 14 type: TYPE_BYTES } }"""


@cache
def view_type():
    for name in ("any", "struct", "timestamp", "wrappers"):
        import_module(f"google.protobuf.{name}_pb2")
    pool = descriptor_pool.Default()
    pool.Add(text_format.Parse(VIEW, FileDescriptorProto()))
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("shop.View"))


def view_as_json(registry, **fields):
    serializer = ProtobufSerializer(view_type(), registry.client, BY_TOPIC)
    (text,) = as_json(registry, serializer(view_type()(**fields), CONTEXT))
    return text.decode()


def test_protobuf_enums_and_booleans_at_zero_can_be_chosen_and_numbers_stay_missing(registry):
    view = {"visitor": 17, "item": "/a", "time": {"seconds": T0}}
    changes = [{}, {"kind": 1}, {"staff": True}, {"visitor": 0}]
    lines = [view_as_json(registry, **view | change) for change in changes]
    where = (Where("kind", "PAGE_VIEW", False), Where("staff", "false", False))
    assert items(lines, where=where) == ["/a", "not_a_view", "not_a_view", "no_visitor"]


def test_protobuf_has_the_shape_of_its_own_json(registry):
    fields = {"visitor": 2**60, "kind": 1, "staff": True, "status": 200, "kinds": [0, 1, 9]}
    fields |= {"ratio": 0.1, "raw": b"\xff\0", "note": {"value": ""}, "time": {"nanos": 5000}}
    fields["more"] = {"a": [1.5, None, {"b": "c"}, False]}
    inner = view_type()(item="/inner", kind=1, staff=True).SerializeToString()
    fields["extra"] = {"type_url": "type.googleapis.com/shop.View", "value": inner}
    expected = json_format.MessageToDict(view_type()(**fields), preserving_proto_field_name=True)
    assert json.loads(view_as_json(registry, **fields)) == expected


def test_a_protobuf_value_that_json_cannot_hold_changes_no_other_field(registry):
    text = view_as_json(
        registry,
        ends={"seconds": 2**62},
        extra={"type_url": "type.googleapis.com/other.Cart", "value": b"\x08\x01"},
        more={"score": float("nan"), "path": "/a"},
    )
    assert json.loads(text) == {
        "ends": 2**62,
        "extra": {"@type": "type.googleapis.com/other.Cart"},
        "more": {"score": None, "path": "/a"},
        "kind": "PAGE_VIEW",
        "staff": False,
    }


def test_a_registry_that_gives_protobuf_only_as_text_is_named_as_the_cause(registry):
    schema = {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3"; message View {}'}
    with pytest.raises(RunError, match=r"ignores format=serialized.*Redpanda .* 25\.2"):
        as_json(registry, framed(registry.add("view", schema), b"\0"))
