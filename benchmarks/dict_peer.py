"""The sketch's counting with Python's dicts: sessions, a sliding week, and who returned.

It expects clicks in time order, never forgets a session, hashes nothing, and has no limits.
"""

from collections import defaultdict, deque
from collections.abc import Iterable
from typing import Any

WINDOW, TIMEOUT = 7 * 86400, 1200
SITE = ""
Answer = dict[str, tuple[dict[int, int], int]]  # by item: the histogram, and who returned


class _Item:
    __slots__ = ("before", "cells", "now", "returned")

    def __init__(self) -> None:
        self.now: dict[Any, int] = {}  # visits by visitor
        self.before: dict[Any, int] = {}
        self.cells: dict[int, int] = defaultdict(int)
        self.returned = 0


class Counter:
    def __init__(self) -> None:
        self._items: dict[str, _Item] = defaultdict(_Item)
        self._sessions: dict[Any, list[Any]] = {}
        self._now: deque[tuple[float, Any, _Item]] = deque()
        self._before: deque[tuple[float, Any, _Item]] = deque()

    def observe_many(self, clicks: Iterable[tuple[Any, str, float]]) -> None:
        sessions, items, remember, time = self._sessions, self._items, self._now.append, 0.0
        for visitor, name, time in clicks:
            session = sessions.get(visitor)
            if session is None or time - session[0] > TIMEOUT:
                sessions[visitor] = [time, name]
                visited: tuple[str, ...] = (SITE, name)
            else:
                session[0] = time
                if name in session:
                    continue
                session.append(name)
                visited = (name,)
            for each in visited:
                item = items[each]
                r = item.now.get(visitor, 0)
                item.now[visitor] = r + 1
                item.cells[r + 1] += 1
                if r:
                    item.cells[r] -= 1
                elif visitor in item.before:
                    item.returned += 1
                remember((time, visitor, item))
        self._move(time - WINDOW)

    def _move(self, start: float) -> None:
        now, before = self._now, self._before
        while now and now[0][0] <= start:
            _, visitor, item = visit = now.popleft()
            before.append(visit)
            r, earlier = item.now[visitor], item.before.get(visitor, 0)
            item.before[visitor] = earlier + 1
            item.cells[r] -= 1
            if r > 1:
                item.now[visitor] = r - 1
                item.cells[r - 1] += 1
                item.returned += not earlier
            else:
                del item.now[visitor]
                item.returned -= earlier > 0
        while before and before[0][0] <= start - WINDOW:
            _, visitor, item = before.popleft()
            if (earlier := item.before.pop(visitor)) > 1:
                item.before[visitor] = earlier - 1
            else:
                item.returned -= visitor in item.now

    def answer(self) -> Answer:
        return {
            name: ({r: f for r, f in item.cells.items() if f}, item.returned)
            for name, item in self._items.items()
            if name != SITE and (item.now or item.before)
        }


def answer_of(snapshot: Any) -> Answer:
    """The same from the product. The site is left out, as its visitors are over the cap."""
    items = snapshot.items
    return {name: (dict(each.histogram), each.returned_visitors) for name, each in items.items()}
