"""What every format extracts from its records, and the names that it looks for."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address
from numbers import Number
from pathlib import PurePath
from typing import Any
from uuid import UUID

import numpy as np

from stream_retention.clicks import Reason, drop
from stream_retention.compiled.arrays import Bytes, Ints
from stream_retention.compiled.text import Text
from stream_retention.formats.options import ReadOptions
from stream_retention.formats.times import BAD_TIME

# In order of preference. Case, spaces, hyphens and underscores in a name do not matter.
_USUAL_NAMES = {
    "visitor": ("visitor", "visitorid"),
    "item": ("item", "path", "url", "uri", "requesturi", "page"),
    "time": ("time", "timestamp", "@timestamp", "datetime", "ts", "date"),
    "address": ("clientip", "remoteaddr", "ip"),
    "agent": ("useragent", "httpuseragent"),
    "method": ("method", "requestmethod"),
    "status": ("status", "statuscode", "response"),
}
_IDS = (Number, UUID, IPv4Address, IPv6Address, PurePath)
_METHODS = frozenset(
    ["HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH", "PROPFIND", "QUERY"]
)


@dataclass(frozen=True)
class Fields:
    reasons: Bytes
    times: Ints
    visitor: Text
    item: Text
    address: Text
    agent: Text

    @classmethod
    def of_columns(
        cls, columns: Mapping[str, Sequence[Any]], times: Ints, filter: bool
    ) -> "Fields":
        """From Python values by role. Method and status are judged here."""
        rows = len(times)
        visitor, item, address, agent = (
            as_text(columns[role]) if role in columns else Text.absent(rows)
            for role in ("visitor", "item", "address", "agent")
        )
        reasons = np.zeros(rows, np.uint8)
        drop(reasons, times == BAD_TIME, Reason.BAD_TIME)
        # An order's "method" or "status" is not HTTP's, so only HTTP's values are judged.
        if filter and "method" in columns:
            is_other = [str(value).upper() in _METHODS for value in columns["method"]]
            drop(reasons, np.array(is_other, np.bool_), Reason.METHOD)
        if filter and "status" in columns:
            status = np.fromiter(map(_status, columns["status"]), np.int64, rows)
            drop(reasons, (status != 0) & is_unserved(status), Reason.STATUS)
        return cls(reasons, times, visitor, item, address, agent)


def is_unserved(status: Ints) -> Any:
    return (status // 100 != 2) & (status != 304)


def _status(value: Any) -> int:
    text = str(value).removesuffix(".0")
    return int(text) if len(text) == 3 and text.isdecimal() and "100" <= text < "600" else 0


def _as_string(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode("utf-8", "surrogateescape")
    if isinstance(value, bool) or not isinstance(value, _IDS) or value != value:
        return ""
    # 17, 17.0 and "17" are one id: a column with empty cells turns its integers into floats.
    return str(value).removesuffix(".0")


def as_text(values: Any) -> Text:
    if isinstance(values, np.ndarray):
        values = list(map(str, values.tolist())) if values.dtype.kind in "iu" else values.tolist()
    try:
        return Text.of_strings(values)
    except TypeError:
        return Text.of_strings([_as_string(value) for value in values])


def _plain(name: str) -> str:
    return "".join(name.split()).replace("_", "").replace("-", "").casefold()


def find_roles(names: Collection[str], options: ReadOptions) -> dict[str, list[str]]:
    """For each role that `names` can fill, its names with the best one first."""
    chosen = {
        "visitor": options.visitor_field,
        "item": options.item_field,
        "time": options.time_field,
    }
    spellings: dict[str, list[str]] = {}
    for name in sorted(names):
        spellings.setdefault(_plain(name), []).append(name)
    roles = {}
    for role, usual in _USUAL_NAMES.items():
        if wanted := chosen.get(role):
            found = [wanted] if wanted in names else spellings.get(_plain(wanted), [])
        else:
            found = [name for plain in usual for name in spellings.get(plain, ())]
        if found:
            roles[role] = found
    return roles
