"""How often findings about newcomers are true, and how often they are chance."""

import numpy as np

from benchmarks.measuring import Targets
from stream_retention import Tracker

SITES, DAYS, DAY, PAGES = 400, 14, 86_400, 60
SOURCES = ("search", "direct", "social", "other site", "letter", "e-mail")
USUAL, BAD_PAGE, GOOD_SOURCE = 0.2, 0.03, 0.5  # the shares who come again


def findings(seed: int, weekly: int, is_planted: bool) -> set[tuple[str, str | None]]:
    random, count = np.random.default_rng([seed, weekly]), weekly * DAYS // 7
    sizes = 1 / np.arange(1, PAGES + 1)
    pages = random.choice(PAGES, count, p=sizes / sizes.sum())
    sources = random.choice(SOURCES, count, p=[0.4, 0.25, 0.1, 0.1, 0.1, 0.05])
    devices = random.choice(["desktop", "phone", "tablet"], count, p=[0.55, 0.4, 0.05])
    chances = np.where(pages == 1, BAD_PAGE, np.where(sources == "letter", GOOD_SOURCE, USUAL))
    again = np.flatnonzero(random.random(count) < (chances if is_planted else USUAL))
    times = random.uniform(0, DAYS * DAY, count)
    times = np.append(times, times[again] + random.exponential(2 * DAY, len(again)))
    order = np.argsort(times)[: np.count_nonzero(times < DAYS * DAY)]
    who, tracker = np.append(np.arange(count), again)[order], Tracker()
    items = np.char.add("/", pages[who].astype(str))
    tracker.observe_many(who, items, 1.7e9 + times[order], source=sources[who], device=devices[who])
    return {(x.kind, x.name) for x in tracker.snapshot().findings if x.kind in ("better", "worse")}


def main() -> None:
    targets = Targets()
    for weekly in (1000, 5000):
        false = sum(bool(findings(seed, weekly, False)) for seed in range(SITES))
        figure = f"{weekly:,} newcomers a week: {false} of {SITES} sites that are all alike get one"
        targets.check(figure, "1 in 20 at most", 20 * false <= SITES)
        found = [findings(seed, weekly, True) for seed in range(SITES // 4)]
        page, source = (
            sum(x in each for each in found) for x in (("worse", "/1"), ("better", "letter"))
        )
        print(f"       of {len(found)} planted: the page in {page}, and the source in {source}")
    targets.finish()


if __name__ == "__main__":
    main()
