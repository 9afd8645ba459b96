"""Finds roles by the look of the values in a sample, where the names say nothing."""

import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stream_retention.formats.spec.flattening import is_missing
from stream_retention.formats.spec.format import NO_VALUE
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.formats.spec.roles import is_elsewhere, naming_of, plain
from stream_retention.web.networks import as_number

_MOST, _NEARLY_ALL = 0.5, 0.9
_METHOD = "GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE|PROPFIND"
_DAY = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{3,9})[-/. ]\d{4}"
_CLOCK = r"\d\d?:\d\d(?::\d\d)?[^/]{0,20}"
_EPOCH = r"(?:1[2-9]|2[01])\d{8}(?:\d{3}){0,3}(?:\.\d+)?"  # from 2008 to 2039
_LOOKS = {
    "request": re.compile(rf"(?:{_METHOD}) (?:/|https?:)\S*(?: HTTP/[\d.]+)?"),
    "item": re.compile(r"(?:/|https?://)(?!var/log/|dev/).*", re.DOTALL),
    "time": re.compile(rf"(?:{_DAY})[T:, ]+{_CLOCK}|{_EPOCH}"),
    "date": re.compile(_DAY),
    "clock": re.compile(_CLOCK),
    "method": re.compile(_METHOD, re.IGNORECASE),
    "status": re.compile(r"[1-5]\d\d(?:[.,]0+)?|[1-5][.,]\d*[eE]\+?0?2|-1|0{1,3}"),
    "agent": re.compile(r"(?!HTTP/)[A-Za-z][\w .!-]*+/v?\d.*|.*(?i:bot|spider|crawl).*"),
}
_SUCCESS = re.compile(r"200|304|2[.,]0*[eE]")
_IS_A_MEASURE = re.compile(
    r"byte|size|len|time|dur|latency|ms$|port|count|price|amount|total|width|height|id$|cache"
    r"|upstream|origin|backend"
)
_NOT_THIS = {
    "status": _IS_A_MEASURE,
    "item": re.compile(r"refer|ref$|from|prev|origin$|file|image|img|avatar|source|upstream"),
    "address": re.compile(r"upstream|server|backend|dest|dst|target|local|pod|node|edge"),
    "time": re.compile(r"id$"),
}
# These have no look of their own. They are only ever suggested.
_HINTS = {
    "visitor": re.compile(
        r"user|uid|visitor|customer|member|person|account|cookie|who|client|anon"
    ),
    "item": re.compile(r"product|sku|item|article|content|stock|post|screen|title|page|doc"),
}
_NAMES_A_KIND = re.compile(r"(?:.*\.)?(?:event|type|eventtype|eventname|action|kind|name|hittype)")
_A_VIEW = re.compile(
    r"(?i)\W?(?:page[ _.-]?(?:view(?:ed)?|load)?|(?:screen[ _]?)?view(?:ed)?(?:[ _]page)?)"
)
_NEEDED = {
    "visitor": ("visitor", "address", "forwarded"),
    "item": ("item", "request"),
    "time": ("time",),
}


class Seen(NamedTuple):
    """One event: its values by path, and the paths that each role is read from."""

    values: Mapping[str, Any]
    roles: Mapping[str, Sequence[str]]


class Findings(NamedTuple):
    """The paths, by role, that the look of a file's values points to."""

    guessed: dict[str, str]  # They are read, though only by their look.
    sure: dict[str, str]  # They are not read, and nothing else could be meant.
    unsure: dict[str, list[str]]  # The likeliest comes first.
    where: str | None  # It would choose page views from among other events.

    def flags(self, options: ReadOptions) -> str:
        """All that are needed, with those that are given already."""
        likeliest = {role: paths[0] for role, paths in self.unsure.items()}
        words = []
        for role, path in {**options.fields, **self.guessed, **self.sure, **likeliest}.items():
            is_short = role in _NEEDED
            words += [f"--{role}-field", path] if is_short else ["--field", f"{role}={path}"]
        for each in (*map(str, options.where), *filter(None, [self.where])):
            words += ["--where", each]
        return shlex.join(words)


def is_like_data(names: Sequence[str]) -> bool:
    """Whether a table's first line is a row, and no header."""
    return any(_share(role, names) > 0 for role in ("time", "address", "request"))


def survey(events: Sequence[Seen], options: ReadOptions) -> Findings:
    columns: dict[str, list[str]] = defaultdict(list)
    read: Counter[tuple[str, str]] = Counter()
    for values, roles in events:
        found_at = ((role, next(filter(values.__contains__, roles[role]), "")) for role in roles)
        read.update((role, path) for role, path in found_at if path)
        for path, value in values.items():
            single = value[0] if type(value) is list and len(value) == 1 else value
            is_scalar = type(single) in (str, int, float) and not is_missing(single)
            if is_scalar and single not in NO_VALUE and path.isprintable() and len(path) < 100:
                columns[path].append(str(single)[:500])
    common = {role: path for (role, path), n in read.items() if n > _MOST * len(events)}
    guessed = {
        role: path
        for role, path in common.items()
        if role not in options.fields and not naming_of(path) and not path.startswith("uid_")
    }
    taken = {path for each in events for paths in each.roles.values() for path in paths}
    free = {p: v for p, v in columns.items() if p not in taken and len(v) > _MOST * len(events)}
    found = _candidates(free, common, columns, len(events))
    found = {role: paths for role, paths in found.items() if paths and role not in options.fields}
    is_request = bool({"method", "request", "agent", "address"} & {*common, *found})
    sure = {
        role: paths[0]
        for role, paths in found.items()
        if len(paths) == 1 and (is_request or role != "status")
    }
    unsure = {role: paths for role, paths in found.items() if role not in sure}
    for role, others in _NEEDED.items():
        if {*common, *found}.isdisjoint(others) and role in _HINTS:
            rest = {path: own for path, own in free.items() if [path] not in found.values()}
            if paths := _suggested(role, rest):
                unsure[role] = paths
    return Findings(guessed, sure, unsure, None if options.where else _where(columns))


def _candidates(
    free: Mapping[str, list[str]],
    common: Mapping[str, str],
    columns: Mapping[str, list[str]],
    count: int,
) -> dict[str, list[str]]:
    def alike(role: str) -> list[str]:
        paths = [path for path, values in free.items() if _is_like(role, path, values, count)]
        # What never changes describes the server.
        changing = [path for path in paths if len(set(free[path])) > 1]
        return sorted(changing or paths, key=lambda path: (-len(free[path]), path.count(".")))

    def lacks(role: str) -> bool:
        """A field with the role's name may hold something else, like a duration for the time."""
        values = columns.get(common.get(role, ""), [])
        if role == "time" and values:
            return all(re.fullmatch(r"[\d.]{1,7}(?:\d*m?s)?|0\.\d+", value) for value in values)
        return role not in common or (bool(values) and _share(role, values) == 0)

    found = {
        role: alike(role)
        for role in ("status", "agent")
        if lacks(role) and (role != "agent" or role not in common)
    }
    if "request" not in common:
        found["request"] = [] if {"item", "method"} <= common.keys() else alike("request")
        found["method"] = alike("method") if lacks("method") else []
        if "item" not in common and not found["request"]:
            found["item"] = alike("item")
    if not {"visitor", "address", "forwarded"} & common.keys():
        found["address"] = alike("address")
    if lacks("time"):
        found["time"] = alike("time")
        if not found["time"] and (dates := alike("date")):
            found |= (
                {"time": clocks, "date": dates} if (clocks := alike("clock")) else {"time": dates}
            )
    return found


def _share(role: str, values: Sequence[str]) -> float:
    if role == "address":
        hops = (value.rpartition(",")[2].strip() for value in values)
        bare = (re.sub(r"^\[(.*)\].*|^([\d.]+):\d+$", r"\1\2", hop) for hop in hops)
        return sum(as_number(each) is not None for each in bare) / len(values)
    return sum(bool(_LOOKS[role].fullmatch(value)) for value in values) / len(values)


def _is_like(role: str, path: str, values: Sequence[str], count: int) -> bool:
    unlike = _NOT_THIS.get(role)
    if is_elsewhere(path) or (unlike and unlike.search(plain(path).rpartition(".")[2])):
        return False
    if role == "agent":
        return _share(role, values) > _MOST and any("Mozilla/" in value for value in values)
    if role == "status" and sum(bool(_SUCCESS.match(value)) for value in values) < 0.3 * len(
        values
    ):
        return False
    is_always_there = len(values) >= _NEARLY_ALL * count or role not in ("item", "time")
    return is_always_there and _share(role, values) >= _NEARLY_ALL


def _suggested(role: str, free: Mapping[str, list[str]]) -> list[str]:
    hinted = [path for path in free if _HINTS[role].search(plain(path))]
    return sorted(hinted, key=lambda path: -len(set(free[path])))[:4]


def _where(columns: Mapping[str, list[str]]) -> str | None:
    for path, values in columns.items():
        if _NAMES_A_KIND.fullmatch(plain(path)):
            views = Counter(filter(_A_VIEW.fullmatch, values))
            if 0 < views.total() < len(values):
                return f"{path}={views.most_common(1)[0][0]}"
    return None
