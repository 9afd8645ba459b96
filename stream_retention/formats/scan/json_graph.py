"""Teaches the JSON scanner the edges and shapes of the records that it meets, and runs it.

It takes only records that it reads exactly as Python would. All others are left to that.
"""

import secrets
from collections import Counter, defaultdict
from itertools import compress
from typing import Any

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text
from stream_retention.events.fields import HEADER_ROLES
from stream_retention.formats.plans import Planner
from stream_retention.formats.scan import json_kernel as scanner
from stream_retention.formats.scan.json_kernel import FOLLOWS, OTHER, Columns, Found, Graph
from stream_retention.formats.scan.json_outline import Place, Step, UnusualError, outline
from stream_retention.formats.scan.spans import Scanned
from stream_retention.formats.spec.flattening import decode_object
from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.plan import Plan, families_of

_MAX_EDGES, _MAX_TEXT, _MAX_SHAPES, _MAX_CHOICES = 1 << 14, 1 << 20, 1 << 12, 128
_LONGEST_LESSON = 1 << 16
# A lesson takes as long as Python takes for dozens of records. So where lessons do not help, as
# with ids for keys, they must be earned by records read.
_MOST_LESSONS, _RECORDS_FOR_A_LESSON, _LESSONS_A_ROUND, _ROUNDS = 500, 200, 32, 12

_STRINGS = 1 << scanner.NULL | 1 << scanner.PLAIN | 1 << scanner.ESCAPED
_USUAL = _STRINGS | 1 << scanner.INTEGER
_TIMES = _USUAL | 1 << scanner.LONG_INTEGER | 1 << scanner.DECIMAL


class JsonScanner:
    """Each thread needs its own."""

    def __init__(self, planner: Planner) -> None:
        self._planner, self._lessons = planner, float(_MOST_LESSONS)
        self._forget()

    def _forget(self) -> None:
        self._graph = Graph(
            np.zeros((_MAX_EDGES, OTHER + 1), np.int64),
            np.zeros(_MAX_TEXT, np.uint8),
            np.zeros((2 * _MAX_SHAPES, 2), np.int64),
            np.zeros(1, np.int64),
            np.zeros((_MAX_EDGES, 3), np.int64),
        )
        self._edges: dict[tuple[Place | None, bytes, int], int] = {}
        self._leaving: dict[Place | None, list[int]] = defaultdict(list)
        self._arriving: dict[Place | None, list[int]] = defaultdict(list, {None: [0]})
        self._slots: dict[Place, int] = {}
        self._weights: dict[object, int] = defaultdict(lambda: secrets.randbits(48))
        self._plans: dict[Plan, int] = {}
        self._text_used = self._shape_count = self._width = 0
        self._is_full = False

    def read(self, records: Text, rows: Ints) -> list[Scanned]:
        """Of these rows, those that it can read."""
        if self._is_full and self._lessons >= _MOST_LESSONS:
            self._forget()
        self._lessons = min(self._lessons + len(rows) / _RECORDS_FOR_A_LESSON, _MOST_LESSONS)
        count = len(records.starts)
        outcomes = np.full(count, scanner.LEFT)
        found = Found(outcomes, outcomes.copy(), np.empty((count, 2 * self._width), np.int64))
        for turn in range(_ROUNDS):
            scanner.scan(self._graph, records, rows, found)
            rows = rows[outcomes[rows] < scanner.LEFT]
            if not len(rows) or not self._learn_from(records, rows, found, 1 << turn):
                break
            rows = rows[outcomes[rows] < scanner.LEFT]
            if more := 2 * self._width - found.cells.shape[1]:
                found = found._replace(cells=np.pad(found.cells, ((0, 0), (0, more))))
        counts = np.bincount(outcomes.clip(-1) + 1, minlength=len(self._plans) + 1)[1:]
        families = families_of(compress(self._plans, counts.tolist()))
        return [self._collect(*family, records, found) for family in families.items()]

    def _collect(self, plan: Plan, members: list[Plan], records: Text, found: Found) -> Scanned:
        names = list(plan.columns)
        sources = np.full((len(names), len(self._plans)), -1)
        is_member = np.zeros(len(self._plans) - scanner.NO_EDGE, np.bool_)  # Failures wrap round.
        for each in members:
            own = [names.index(name) for name in each.columns]
            sources[own, self._plans[each]], is_member[self._plans[each]] = range(len(own)), True
        rows = np.flatnonzero(is_member[found.outcomes])
        starts, ends = np.empty((2, len(names), len(rows)), np.int64)
        columns = Columns(
            starts, ends, np.empty(starts.shape, np.uint8), np.empty(len(names), np.int64)
        )
        scanner.gather(found, rows, sources, columns)
        return _as_scanned(plan, rows, records, columns)

    def _learn_from(self, records: Text, rows: Ints, found: Found, least: int) -> bool:
        """From one record of each kind of failure, or more. Says whether there were any."""
        most = 0 if self._is_full else min(int(self._lessons), _LESSONS_A_ROUND)
        kinds = np.unique(found.details[rows], return_index=True)[1]
        examples = rows[np.union1d(kinds, np.arange(least) * len(rows) // least)[:most]]
        self._lessons -= len(examples)
        for row, record in zip(examples.tolist(), records.select(examples).values(), strict=True):
            try:
                event = decode_object(record) if len(record) < _LONGEST_LESSON else None
                if event is None:
                    raise UnusualError
                steps = outline(record, event, self._planner)
                self._add_shape(self._add_edges(steps), self._program(steps, event))
            except UnusualError:
                if found.outcomes[row] == scanner.NO_SHAPE:
                    self._add_shape(int(found.details[row]), [scanner.LEFT, 0])
                found.outcomes[row] = scanner.LEFT
        return bool(len(examples))

    def _add_edges(self, steps: list[Step]) -> int:
        """Returns the shape."""
        place, shape = None, 1
        for step in steps:
            edge = self._edges.get((place, step.text, step.leads_to)) or self._add_edge(place, step)
            place, shape = step.place, shape + int(self._graph.edges[edge, scanner.WEIGHT])
        return shape

    def _add_edge(self, source: Place | None, step: Step) -> int:
        edges, edge, start = self._graph.edges, len(self._edges) + 1, self._text_used
        leaving, end = self._leaving[source], start + len(step.text)
        self._is_full |= edge == _MAX_EDGES or end > _MAX_TEXT
        if self._is_full or len(leaving) == _MAX_CHOICES:
            raise UnusualError
        self._graph.texts[start:end], self._text_used = np.frombuffer(step.text, np.uint8), end
        slot = self._slots.setdefault(step.place, len(self._slots) + 1) if step.name else 0
        weight = sum(self._weights[mark] for mark in step.marks)
        follows = next(iter(self._leaving[step.place]), 0)
        head = int.from_bytes(step.text[:7], "little")
        edges[edge] = head, len(step.text), start, step.leads_to, slot, weight, follows, 0
        self._arriving[step.place].append(edge)
        if leaving:
            edges[leaving[-1], OTHER] = edge
        else:
            edges[self._arriving[source], FOLLOWS] = edge
        leaving.append(edge)
        self._edges[source, step.text, step.leads_to] = edge
        return edge

    def _program(self, steps: list[Step], event: Event) -> list[int]:
        values = self._planner.flatten(event)
        plan, program = self._planner.of_event(values), []
        if plan.may_hold_many or (plan.is_envelope and len(plan.columns) > 1):
            return [scanner.LEFT, 0]
        # Every record of this shape has the same marks, whatever its values are.
        marks = Counter(mark[0] for step in steps for mark in step.marks if type(mark) is tuple)
        for column, (name, paths) in enumerate(plan.columns.items()):
            for path in paths:
                places = [step.place for step in steps if step.name == path]
                accepted = _accepted(plan, name, values[path], places, marks[path])
                if not accepted:
                    return [scanner.LEFT, 0]
                program += [n for place in places for n in (column, self._slots[place], accepted)]
        self._width = max(self._width, len(plan.columns))
        return [self._plans.setdefault(plan, len(self._plans)), len(program) // 3, *program]

    def _add_shape(self, shape: int, program: list[int]) -> None:
        shapes, programs = self._graph.shapes, self._graph.programs
        place = shape % len(shapes)
        while shapes[place, 1] and shapes[place, 0] != shape:
            place = (place + 1) % len(shapes)
        if not shapes[place, 1]:
            shapes[place] = shape, len(programs)
            self._graph = self._graph._replace(programs=np.append(programs, program))
            self._shape_count += 1
            self._is_full |= self._shape_count >= _MAX_SHAPES


def _accepted(plan: Plan, column: str, value: Any, places: list[Place], marks: int) -> int:
    """The kinds of scalar that mean as text what they mean in Python. None for other values."""
    if type(value) is list:  # as headers are logged
        is_single = len(value) == len(places) == marks - 1 == 1 and places[0][-1] is None
        return _STRINGS & ~(1 << scanner.NULL) if is_single and column in HEADER_ROLES else 0
    # A pair's value may come in a field for each type, of which all but one are null.
    is_one = len({place[:-1] for place in places}) == 1 and len(set(places)) == marks
    if not is_one or type(value) is dict:
        return 0
    if column.isdecimal():
        return _USUAL | 1 << scanner.BOOLEAN
    if column in ("content", "request", "date") or (column == "item" and "request" in plan.roles):
        return _STRINGS
    return _TIMES if column == "time" else _USUAL


def _as_scanned(plan: Plan, rows: Ints, records: Text, gathered: Columns) -> Scanned:
    (starts, ends, kinds, seen), is_sound, columns = gathered, np.ones(len(rows), np.bool_), {}
    for number, (name, own) in enumerate(zip(plan.columns, seen.tolist(), strict=True)):
        text = Text(records.data, starts[number], ends[number])
        # The readers of a content may change it in place.
        is_copied = own & 1 << scanner.ESCAPED or name == "content"
        columns[name] = scanner.unescaped(text, is_sound) if is_copied else text
    if not is_sound.all():
        columns = {name: text.select(is_sound) for name, text in columns.items()}
        rows, kinds = rows[is_sound], kinds[:, is_sound]
    by_name, absent = dict(zip(columns, kinds, strict=True)), np.zeros(len(rows), np.uint8)
    times, requests = by_name.get("time", absent), by_name.get("request", absent)
    nulls = times == scanner.NULL, requests == scanner.NULL
    return Scanned(plan, rows, columns, times >= scanner.INTEGER, *nulls)
