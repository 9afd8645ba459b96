"""A Protobuf message as plain values, shaped like Protobuf's own JSON.

The library's `MessageToDict` refuses a whole message for one value that it cannot write. It also
gives either none of the fields that are at zero, or all, and then a missing id is visitor 0.
"""

from collections.abc import MutableSequence
from functools import lru_cache
from typing import Any

import numpy as np
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, Message
from google.protobuf.message_factory import GetMessageClass

_WELL_KNOWN = "google.protobuf."
_WRITTEN_AS_TEXT = ("Timestamp", "Duration", "FieldMask")
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
# Well-known types that stand for their only field.
_ONLY_FIELD = {"Struct": "fields", "ListValue": "values"} | {f"{x}Value": "value" for x in _WRAPPED}
_LONG_INTEGERS = (FieldDescriptor.CPPTYPE_INT64, FieldDescriptor.CPPTYPE_UINT64)
_NAMES_FOR_NO_VALUE = ("UNSPECIFIED", "UNKNOWN", "UNSET", "UNDEFINED", "INVALID")


def plain_message(message: Any) -> Any:
    """Usually a dictionary, with the schema's field names."""
    if message.DESCRIPTOR.full_name.startswith(_WELL_KNOWN):
        return _well_known(message)
    return _fields_of(message)


def _fields_of(message: Any) -> dict[str, Any]:
    values = {field.name: _plain_field(field, value) for field, value in message.ListFields()}
    for name, value in _unwritten_values(message.DESCRIPTOR).items():
        values.setdefault(name, value)
    return values


@lru_cache(1024)
def _unwritten_values(kind: Any) -> dict[str, Any]:
    """What the enums and booleans of a message mean where a record leaves them out."""
    empty = GetMessageClass(kind)()
    values = {}
    for field in kind.fields:
        is_choice = field.type in (FieldDescriptor.TYPE_ENUM, FieldDescriptor.TYPE_BOOL)
        may_be_missing = field.has_presence and not field.has_default_value
        if not is_choice or may_be_missing:
            continue
        default = getattr(empty, field.name)
        if isinstance(default, MutableSequence):
            continue
        value = _plain_value(field, default)
        # METHOD_UNSPECIFIED says that there is no method, and must not pass for another than GET.
        if not str(value).upper().endswith(_NAMES_FOR_NO_VALUE):
            values[field.name] = value
    return values


def _well_known(message: Any) -> Any:
    kind = message.DESCRIPTOR
    if kind.name in _WRITTEN_AS_TEXT:
        try:
            return message.ToJsonString()
        except ValueError:  # such as a time after the year 9999
            return getattr(message, "seconds", None)
    if kind.name == "Any":
        return _unpacked(message)
    if kind.name == "Value":
        name = message.WhichOneof("kind")
        if name in (None, "null_value"):
            return None
    elif kind.name in _ONLY_FIELD:
        name = _ONLY_FIELD[kind.name]
    else:
        return _fields_of(message)
    return _plain_field(kind.fields_by_name[name], getattr(message, name))


def _unpacked(packed: Any) -> dict[str, Any]:
    """What an `Any` holds. Of a type outside the schema, only its name is known."""
    named = {"@type": packed.type_url}
    pool = packed.DESCRIPTOR.file.pool
    try:
        kind = pool.FindMessageTypeByName(packed.type_url.rpartition("/")[2])
        content = plain_message(GetMessageClass(kind).FromString(packed.value))
    except (KeyError, DecodeError):
        return named
    return named | ({"value": content} if kind.full_name.startswith(_WELL_KNOWN) else content)


def _plain_field(field: Any, value: Any) -> Any:
    if isinstance(value, Message):  # First, as a ListValue passes for a sequence.
        return plain_message(value)
    if field.message_type and field.message_type.GetOptions().map_entry:
        of_values = field.message_type.fields_by_name["value"]
        return {_plain_key(key): _plain_value(of_values, value[key]) for key in value}
    if isinstance(value, MutableSequence):
        return [_plain_value(field, each) for each in value]
    return _plain_value(field, value)


def _plain_key(key: str | int | bool) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _plain_value(field: Any, value: Any) -> Any:
    if field.type == FieldDescriptor.TYPE_STRING:  # proto2 lets bytes through that are no UTF-8.
        return value if isinstance(value, str) else value.decode(errors="replace")
    if field.message_type:
        return plain_message(value)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if field.type == FieldDescriptor.TYPE_FLOAT:
        return float(str(np.float32(value)))  # 0.1, and not 0.10000000149
    return str(value) if field.cpp_type in _LONG_INTEGERS else value
