"""Builds the graph that `json_kernel` follows, from examples. That module explains its terms.

It learns only records that the kernel reads exactly as Python would. All others are left to that.
"""

import secrets
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from stream_retention.events.fields import HEADER_ROLES
from stream_retention.formats.plans import Planner
from stream_retention.formats.scan import json_kernel
from stream_retention.formats.scan.json_kernel import FOLLOWS, LEFT, OTHER, WEIGHT, Graph
from stream_retention.formats.scan.json_outline import Place, Step, UnusualError, outline
from stream_retention.formats.spec.flattening import decode_object
from stream_retention.formats.spec.format import Event
from stream_retention.formats.spec.plan import Plan

_MAX_EDGES = 1 << 14
_MAX_TEXT = 1 << 20  # bytes, of all edges together
_MAX_SHAPES = 1 << 12
_MAX_CHOICES = 128  # edges that leave one place
_LONGEST_EXAMPLE = 1 << 16

# Sets of the kinds of scalars, with a bit for each kind.
_STRING = 1 << json_kernel.PLAIN | 1 << json_kernel.ESCAPED
_STRING_OR_NULL = _STRING | 1 << json_kernel.NULL
_USUAL = _STRING_OR_NULL | 1 << json_kernel.INTEGER
_TIMES = _USUAL | 1 << json_kernel.LONG_INTEGER | 1 << json_kernel.DECIMAL
_COMPARED = _USUAL | 1 << json_kernel.BOOLEAN

_LEAVE_TO_PYTHON = (LEFT, 0)  # a program with no steps


class GraphBuilder:
    """A graph that grows by examples until it is full, and the plans that its programs are for."""

    def __init__(self, planner: Planner) -> None:
        self.graph = Graph(
            edges=np.zeros((_MAX_EDGES, OTHER + 1), np.int64),
            texts=np.zeros(_MAX_TEXT, np.uint8),
            shapes=np.zeros((2 * _MAX_SHAPES, 2), np.int64),
            programs=np.zeros(1, np.int64),
            slots=np.zeros((_MAX_EDGES, 3), np.int64),
        )
        self.plans: dict[Plan, int] = {}  # with their numbers, and in that order
        self.most_columns = 0  # of any plan
        self.is_full = False
        self._planner = planner
        # An edge runs from one scalar's place to the next one's. None is the record's start.
        self._edges: dict[tuple[Place | None, bytes, int], int] = {}
        self._leaving: dict[Place | None, list[int]] = defaultdict(list)
        self._arriving: dict[Place | None, list[int]] = defaultdict(list, {None: [0]})
        self._slots: dict[Place, int] = {}
        self._weights: dict[object, int] = defaultdict(lambda: secrets.randbits(48))  # by mark
        self._text_used = 0
        self._shape_count = 0

    def learn(self, record: bytes) -> None:
        """Adds a record's edges and its shape. Raises UnusualError if it is for Python alone."""
        event = decode_object(record) if len(record) < _LONGEST_EXAMPLE else None
        if event is None:
            raise UnusualError
        steps = outline(record, event, self._planner)
        shape = self._add_edges(steps)
        self._add_shape(shape, self._program(steps, event))

    def leave_to_python(self, shape: int) -> None:
        """Makes the kernel pass over all records of this shape."""
        self._add_shape(shape, list(_LEAVE_TO_PYTHON))

    def _add_edges(self, steps: list[Step]) -> int:
        """Adds the edges that are new, and returns the shape that all the weights add up to."""
        source = None
        shape = 1
        for step in steps:
            edge = self._edges.get((source, step.text, step.leads_to))
            if edge is None:
                edge = self._add_edge(source, step)
            shape += int(self.graph.edges[edge, WEIGHT])
            source = step.place
        return shape

    def _add_edge(self, source: Place | None, step: Step) -> int:
        edge = len(self._edges) + 1
        start = self._text_used
        end = start + len(step.text)
        if edge == _MAX_EDGES or end > _MAX_TEXT:
            self.is_full = True
        if self.is_full or len(self._leaving[source]) == _MAX_CHOICES:
            raise UnusualError
        self.graph.texts[start:end] = np.frombuffer(step.text, np.uint8)
        self._text_used = end

        row = self.graph.edges[edge]
        row[json_kernel.HEAD] = int.from_bytes(step.text[:7], "little")
        row[json_kernel.LENGTH] = len(step.text)
        row[json_kernel.TEXT] = start
        row[json_kernel.LEADS_TO] = step.leads_to
        if step.name:
            row[json_kernel.SLOT] = self._slots.setdefault(step.place, len(self._slots) + 1)
        row[WEIGHT] = sum(self._weights[mark] for mark in step.marks)
        self._link(edge, source, step.place)
        self._edges[source, step.text, step.leads_to] = edge
        return edge

    def _link(self, edge: int, source: Place | None, target: Place) -> None:
        """Joins a new edge to those that can follow it, and to those that it can follow."""
        edges = self.graph.edges
        if self._leaving[target]:
            edges[edge, FOLLOWS] = self._leaving[target][0]
        self._arriving[target].append(edge)
        alternatives = self._leaving[source]
        if alternatives:
            edges[alternatives[-1], OTHER] = edge
        else:
            edges[self._arriving[source], FOLLOWS] = edge
        alternatives.append(edge)

    def _program(self, steps: list[Step], event: Event) -> list[int]:
        """The program that puts this event's scalars into its plan's columns."""
        values = self._planner.flatten(event)
        plan = self._planner.of_event(values)
        if plan.may_hold_many or (plan.is_envelope and len(plan.columns) > 1):
            return list(_LEAVE_TO_PYTHON)
        # Every record of this shape has the same marks, whatever its values are.
        marks = Counter(mark[0] for step in steps for mark in step.marks if type(mark) is tuple)
        moves = []
        for column, (name, paths) in enumerate(plan.columns.items()):
            for path in paths:
                places = [step.place for step in steps if step.name == path]
                kinds = _accepted_kinds(plan, name, values[path], places, marks[path])
                if not kinds:
                    return list(_LEAVE_TO_PYTHON)
                moves += [(column, self._slots[place], kinds) for place in places]
        self.most_columns = max(self.most_columns, len(plan.columns))
        program = [self.plans.setdefault(plan, len(self.plans)), len(moves)]
        for move in moves:
            program += move
        return program

    def _add_shape(self, shape: int, program: list[int]) -> None:
        """Enters a shape into the hash table, unless it is there."""
        shapes = self.graph.shapes
        programs = self.graph.programs
        place = shape % len(shapes)
        while shapes[place, 1]:  # No program starts at 0, so that marks a free place.
            if shapes[place, 0] == shape:
                return
            place = (place + 1) % len(shapes)
        shapes[place] = shape, len(programs)
        self.graph = self.graph._replace(programs=np.append(programs, program))
        self._shape_count += 1
        if self._shape_count >= _MAX_SHAPES:
            self.is_full = True


def _accepted_kinds(plan: Plan, column: str, value: Any, places: list[Place], marks: int) -> int:
    """The kinds of scalar whose text means in this column what they mean in Python, or 0.

    `value` is an example's, `places` are its scalars', and `marks` counts its path's in the shape.
    """
    if type(value) is list:  # as headers are logged. The list and its one string have a mark each.
        is_single = len(value) == 1 and len(places) == 1 and marks == 2 and places[0][-1] is None
        return _STRING if is_single and column in HEADER_ROLES else 0
    # A pair's value may come in a field for each type, of which all but one are null.
    parents = {place[:-1] for place in places}
    is_one_value = len(parents) == 1 and len(set(places)) == marks
    if not is_one_value or type(value) is dict:
        return 0
    if column.isdecimal():  # A condition's column is named by its number.
        return _COMPARED
    if column in ("content", "request", "date") or (column == "item" and "request" in plan.roles):
        return _STRING_OR_NULL
    return _TIMES if column == "time" else _USUAL
