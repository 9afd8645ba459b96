"""A simulated site's items and their true parameters."""

import math
from dataclasses import dataclass

import numpy as np

_PAGES = (
    *("/", "/docs", "/pricing", "/blog", "/docs/install", "/login", "/changelog", "/docs/api"),
    *("/download", "/status", "/forum", "/about", "/careers", "/tutorials", "/search", "/contact"),
)


@dataclass(frozen=True)
class Item:
    """A simulated item, with its parameters for one span of time. In a site they are a week's."""

    name: str
    visitors: float  # expected
    q: float
    pi: float

    @property
    def odds(self) -> float:
        return self.q / (1 - self.q)

    @property
    def diversity(self) -> float:
        """Fisher's alpha: the LSD users of any span number alpha · −ln(1−q)."""
        return self.visitors * (1 - self.pi) / math.log1p(self.odds)

    def over(self, exposure: float) -> "Item":
        """The truth for a span with `exposure` times the traffic. The odds of q grow with it."""
        odds = self.odds * exposure
        one_timers = self.visitors * self.pi * exposure
        visitors = one_timers + self.diversity * math.log1p(odds)
        return Item(self.name, visitors, odds / (1 + odds), one_timers / visitors)


def make_site(
    random: np.random.Generator,
    items: int,
    visitors: float,
    q: float | None = None,
    pi: float | None = None,
    skew: float = 0.0,
    are_alike: bool = False,
) -> list[Item]:
    """Item k has `visitors` / k**skew. Parameters that are not given differ between items.

    If they `are_alike`, none stands out by chance, and a section's mixture still fits the model.
    """
    q_range, pi_range = ((0.72, 0.86), (0.25, 0.55)) if are_alike else ((0.55, 0.92), (0.1, 0.75))
    return [
        Item(
            _PAGES[rank] if rank < len(_PAGES) else f"/articles/{rank + 1}",
            visitors / (rank + 1) ** skew,
            round(random.uniform(*q_range), 3) if q is None else q,
            round(random.uniform(*pi_range), 3) if pi is None else pi,
        )
        for rank in range(items)
    ]
