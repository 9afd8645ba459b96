"""Cuts one JSON record into its scalars and the texts between them, for the scanner to learn."""

import json
import re
from typing import Any, NamedTuple

from stream_retention.formats.plans import Planner
from stream_retention.formats.scan.json_kernel import BARE, END, FIXED, STRING, STRING_OR_JSON
from stream_retention.formats.spec.flattening import LONGEST_PATH, is_list_of_pairs
from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.wrappers import CONTENT_KEYS

_SCALAR = re.compile(rb'"(?:[^"\\]++|\\.)*+"|[-\w][-+.\w]*+', re.DOTALL)
_DEEPEST = 32

# Where in the grammar a scalar stands: the keys above it, with None for an array.
Place = tuple[str | None, ...]


class Step(NamedTuple):
    """The text up to a scalar, or up to the record's end."""

    text: bytes
    leads_to: int
    place: Place
    name: str | None  # of the scalar, as `flatten` has it, if it matters
    marks: tuple[object, ...]  # what the text and the scalar add to the shape


class UnusualError(Exception):
    """The sign that a record is for Python alone."""


def outline(record: bytes, event: Event, planner: Planner) -> list[Step]:
    """`event` is the record as decoded."""
    return _Outliner(record, planner).steps_of(event)


class _Outliner:
    """The maker of a record's steps.

    It walks the decoded event and the record's tokens side by side, as `flatten` would.
    """

    def __init__(self, record: bytes, planner: Planner) -> None:
        self._record, self._planner = record, planner
        self._tokens, self._at = _SCALAR.finditer(record), 0
        self._steps: list[Step] = []
        self._marks: list[object] = []

    def steps_of(self, event: Event) -> list[Step]:
        for key, value in event.items():
            self._member(key, value, (), "")
        if next(self._tokens, None):
            raise UnusualError
        return [*self._steps, Step(self._record[self._at :], END, (), None, tuple(self._marks))]

    def _fixed(self, expected: str) -> None:
        """A string that belongs to the text. A key that comes twice shows here."""
        token = next(self._tokens, None)
        if not token or token[0][:1] != b'"':
            raise UnusualError
        if json.loads(token[0].decode("utf-8", "surrogateescape"), strict=False) != expected:
            raise UnusualError

    def _mark(self, name: str, *details: object) -> bool:
        if matters := self._planner.matters(name):
            self._marks.append((name, *details))
        return matters

    def _member(self, key: str, value: Any, place: Place, prefix: str) -> None:
        self._fixed(key)
        self._value(value, (*place, key), prefix + key, key in CONTENT_KEYS)

    def _value(self, value: Any, place: Place, path: str, is_closed: bool) -> None:
        if len(place) > _DEEPEST or len(path) >= LONGEST_PATH:
            raise UnusualError
        if type(value) is dict:
            self._mark(f"{path}.", place)
            for key, inner in value.items():
                self._member(key, inner, place, f"{path}.")
        elif type(value) is list:
            self._mark(path, place, "array")
            if self._planner.is_opened(path):
                raise UnusualError
            if is_list_of_pairs(value):
                self._mark(f"{path}.", place)
                for pair in value:
                    self._pair(pair, (*place, None), f"{path}.")
            else:
                for each in value:
                    self._inside_array(each, (*place, None), path)
        elif type(value) is str and self._planner.is_telling(path):
            self._marks += filter(None, [self._planner.told_by(path, value)])
            self._scalar(value, place, path, FIXED)
        else:
            is_shut = is_closed and not self._planner.is_opened(path)
            self._scalar(value, place, path, STRING if is_shut else STRING_OR_JSON)

    def _pair(self, pair: Any, place: Place, prefix: str) -> None:
        keys = list(pair) if type(pair) is dict else []
        if keys not in (["key", "value"], ["name", "value"]) or type(pair[keys[0]]) is not str:
            raise UnusualError
        name, value = pair.values()
        for each in (keys[0], name, "value"):
            self._fixed(each)
        place, path = (*place, f"{keys[0]}={name}"), prefix + name
        typed = value if type(value) is dict else {None: value}
        if len(path) >= LONGEST_PATH or self._planner.is_telling(path) or not typed:
            raise UnusualError
        for kind, inner in typed.items():
            if type(inner) in (dict, list) or not (
                kind is None or kind.endswith(("_value", "Value"))
            ):
                raise UnusualError
            if kind:
                self._fixed(kind)
            self._scalar(inner, (*place, kind) if kind else place, path, STRING_OR_JSON)

    def _inside_array(self, value: Any, place: Place, path: str) -> None:
        """All of it has the array's own name."""
        if len(place) > _DEEPEST or (type(value) is dict and "value" in value):
            raise UnusualError  # Its edges could be followed through a list of pairs.
        if type(value) is dict:
            self._mark(path, place, "object")
            for key, inner in value.items():
                self._fixed(key)
                self._inside_array(inner, (*place, key), path)
        elif type(value) is list:
            self._mark(path, place, "array")
            for each in value:
                self._inside_array(each, (*place, None), path)
        else:
            self._scalar(value, place, path, STRING)

    def _scalar(self, value: Any, place: Place, path: str, as_string: int) -> None:
        token, is_string = next(self._tokens, None), type(value) is str
        if not token or is_string != token[0].startswith(b'"'):
            raise UnusualError
        name = path if self._mark(path, place) else None
        leads_to = as_string if is_string else BARE
        text = self._record[
            self._at : token.end() if leads_to == FIXED else token.start() + is_string
        ]
        is_json = leads_to in (STRING_OR_JSON, FIXED) and value.startswith(("{", "[{"))
        if is_json or (leads_to == FIXED and b"\\" in token[0]):
            raise UnusualError
        self._steps.append(Step(text, leads_to, place, name, tuple(self._marks)))
        self._at, self._marks = token.end() - is_string, []
