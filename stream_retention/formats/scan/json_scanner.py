"""Runs the JSON kernel over a batch, and teaches its graph the records that it fails on."""

import numpy as np

from stream_retention.compiled.arrays import Ints
from stream_retention.compiled.text import Text
from stream_retention.formats.plans import Planner
from stream_retention.formats.scan import json_kernel
from stream_retention.formats.scan.json_graph import GraphBuilder
from stream_retention.formats.scan.json_kernel import LEFT, NO_EDGE, NO_SHAPE, Columns, Found
from stream_retention.formats.scan.json_outline import UnusualError
from stream_retention.formats.scan.spans import Scanned
from stream_retention.formats.spec.plan import Plan, families_of

# A lesson, which is learning from one record, takes as long as Python takes to read dozens. So
# where lessons do not help, as with ids for keys, they must be earned by records read.
_MOST_LESSONS = 500  # that can be saved up
_RECORDS_FOR_A_LESSON = 200
_LESSONS_A_ROUND = 32
_ROUNDS = 12  # of scanning and learning, for one batch


class JsonScanner:
    """The compiled reader of JSON. It learns as it reads, so each thread needs its own."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self._builder = GraphBuilder(planner)
        self._lessons = float(_MOST_LESSONS)  # how many it can afford

    def read(self, records: Text, rows: Ints) -> list[Scanned]:
        """Reads those of these rows that it can, with one result for each family of plans."""
        if self._builder.is_full and self._lessons >= _MOST_LESSONS:
            self._builder = GraphBuilder(self._planner)
        self._lessons = min(self._lessons + len(rows) / _RECORDS_FOR_A_LESSON, _MOST_LESSONS)
        found = self._scan_and_learn(records, rows)
        families = families_of(self._plans_in(found))
        return [self._collect(plan, members, records, found) for plan, members in families.items()]

    def _scan_and_learn(self, records: Text, rows: Ints) -> Found:
        """Scans the rows, learns from some that failed, and scans the failed ones again."""
        count = len(records.starts)
        found = Found(
            outcomes=np.full(count, LEFT),
            details=np.full(count, LEFT),
            cells=np.empty((count, 2 * self._builder.most_columns), np.int64),
        )
        for turn in range(_ROUNDS):
            json_kernel.scan(self._builder.graph, records, rows, found)
            failed = _failed(rows, found)
            if not len(failed):
                break
            examples = self._examples(failed, found, at_least=1 << turn)
            if not len(examples):
                break
            self._learn_from(records, examples, found)
            rows = _failed(failed, found)  # Some have turned out to be for Python alone.
            found = _widened(found, self._builder.most_columns)
        return found

    def _examples(self, failed: Ints, found: Found, at_least: int) -> Ints:
        """The rows to learn from: one for each kind of failure, and some spread over them all."""
        affordable = 0 if self._builder.is_full else min(int(self._lessons), _LESSONS_A_ROUND)
        _, first_of_each_kind = np.unique(found.details[failed], return_index=True)
        spread = np.arange(at_least) * len(failed) // at_least
        return failed[np.union1d(first_of_each_kind, spread)[:affordable]]

    def _learn_from(self, records: Text, examples: Ints, found: Found) -> None:
        self._lessons -= len(examples)
        for row, record in zip(examples.tolist(), records.select(examples).values(), strict=True):
            try:
                self._builder.learn(record)
            except UnusualError:
                if found.outcomes[row] == NO_SHAPE:
                    self._builder.leave_to_python(shape=int(found.details[row]))
                found.outcomes[row] = LEFT

    def _plans_in(self, found: Found) -> list[Plan]:
        """The plans by which any record was read."""
        plans = self._builder.plans
        # All failures are counted at 0, and each plan at its number plus 1.
        counts = np.bincount(found.outcomes.clip(-1) + 1, minlength=len(plans) + 1).tolist()
        return [plan for plan, number in plans.items() if counts[number + 1]]

    def _collect(self, family: Plan, members: list[Plan], records: Text, found: Found) -> Scanned:
        """The records of some plans, in the columns of their family's plan."""
        numbers = self._builder.plans
        names = list(family.columns)
        # By the family's column and a plan's number: which column of that plan it is, or -1.
        sources = np.full((len(names), len(numbers)), -1)
        # By outcome. Failures are negative, so they index the spare places at the end.
        is_member = np.zeros(len(numbers) + abs(NO_EDGE), np.bool_)
        for plan in members:
            in_family = [names.index(name) for name in plan.columns]
            sources[in_family, numbers[plan]] = range(len(in_family))
            is_member[numbers[plan]] = True
        rows = np.flatnonzero(is_member[found.outcomes])
        starts, ends = np.empty((2, len(names), len(rows)), np.int64)
        columns = Columns(
            starts=starts,
            ends=ends,
            kinds=np.empty(starts.shape, np.uint8),
            seen=np.empty(len(names), np.int64),
        )
        json_kernel.gather(found, rows, sources, columns)
        return _as_scanned(family, rows, records, columns)


def _failed(rows: Ints, found: Found) -> Ints:
    """Those of the rows for which the graph lacks an edge or the shape."""
    return rows[found.outcomes[rows] < LEFT]


def _widened(found: Found, columns: int) -> Found:
    """The same findings, with room for so many columns."""
    lacking = 2 * columns - found.cells.shape[1]
    if not lacking:
        return found
    return found._replace(cells=np.pad(found.cells, ((0, 0), (0, lacking))))


def _as_scanned(plan: Plan, rows: Ints, records: Text, gathered: Columns) -> Scanned:
    """The gathered spans as text, with escapes undone. A row in which that fails is left out."""
    is_sound = np.ones(len(rows), np.bool_)  # `unescaped` clears it.
    columns = {}
    for number, name in enumerate(plan.columns):
        text = Text(records.data, gathered.starts[number], gathered.ends[number])
        has_escapes = int(gathered.seen[number]) & (1 << json_kernel.ESCAPED)
        # A content is always copied, as its readers may change it in place.
        if has_escapes or name == "content":
            text = json_kernel.unescaped(text, is_sound)
        columns[name] = text
    kinds = gathered.kinds
    if not is_sound.all():
        columns = {name: text.select(is_sound) for name, text in columns.items()}
        rows = rows[is_sound]
        kinds = kinds[:, is_sound]

    kinds_by_name = dict(zip(columns, kinds, strict=True))
    nulls = np.full(len(rows), json_kernel.NULL, np.uint8)
    time_kinds = kinds_by_name.get("time", nulls)
    request_kinds = kinds_by_name.get("request", nulls)
    return Scanned(
        plan=plan,
        rows=rows,
        columns=columns,
        is_numeric_time=time_kinds >= json_kernel.INTEGER,
        has_no_time=time_kinds == json_kernel.NULL,
        has_no_request=request_kinds == json_kernel.NULL,
    )
