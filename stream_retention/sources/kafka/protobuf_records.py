"""Protobuf to JSON. Needs the extra `protobuf`.

A record begins with the path to its message's type in the schema: a count, and an index for each
level of nesting, as zigzag varints. A count of 0 stands for the first type.
"""

import re
from base64 import b64decode
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from io import BytesIO
from typing import Any

import msgspec
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message_factory import GetMessageClass

from stream_retention.sources.kafka.protobuf_values import plain_message

_WELL_KNOWN = re.compile(r"google/protobuf/(\w+)\.proto")
# A registry takes these for granted and never sends them. They are money, colours and the like.
_UNSENT_FILES, _UNSENT_TYPES = ("confluent/", "google/type/"), ("confluent.type.", "google.type.")


def converter(schemas: Mapping[str, str]) -> Callable[[bytes], bytes]:
    """Each schema is a file's descriptor in base64. The last is the records' own."""
    pool = DescriptorPool()
    for name, text in schemas.items():
        file = FileDescriptorProto.FromString(b64decode(text, validate=True))
        file.name = name
        if not (_WELL_KNOWN.fullmatch(name) or name.startswith(_UNSENT_FILES)):
            _add(pool, file)
    descriptor = pool.FindFileByName(file.name)

    def convert(body: bytes) -> bytes:
        stream = BytesIO(body)
        first, *inner = [_index(stream) for _ in range(_index(stream))] or [0]
        kind = descriptor.message_types_by_name[file.message_type[first].name]
        for index in inner:
            kind = kind.nested_types[index]
        message = GetMessageClass(kind).FromString(stream.read())
        return msgspec.json.encode(plain_message(message))

    return convert


def _add(pool: Any, file: Any) -> None:
    public = {file.dependency[index] for index in file.public_dependency}
    file.dependency[:] = [name for name in file.dependency if not name.startswith(_UNSENT_FILES)]
    file.public_dependency[:] = [at for at, name in enumerate(file.dependency) if name in public]
    _leave_undecoded(file.message_type)
    for known in filter(None, map(_WELL_KNOWN.fullmatch, file.dependency)):
        module = import_module(f"google.protobuf.{known[1]}_pb2")
        _add(pool, FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
    pool.Add(file)


def _leave_undecoded(messages: Iterable[Any]) -> None:
    for message in messages:
        _leave_undecoded(message.nested_type)
        for field in message.field:
            if field.type_name.lstrip(".").startswith(_UNSENT_TYPES):
                field.ClearField("type_name")
                field.type = FieldDescriptorProto.TYPE_BYTES


def _index(stream: BytesIO) -> int:
    value = 0
    for shift in range(0, 35, 7):
        (byte,) = stream.read(1)
        value |= (byte & 0x7F) << shift
        if byte < 0x80 and not value & 1:
            return value >> 1
    raise ValueError("no index")
