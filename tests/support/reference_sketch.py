"""The counting rules, slowly and obviously. Shares no code with the product."""

from collections import Counter, defaultdict


def visits_of(events, timeout):
    """(time, visitor, item) for each visit. A visit to the whole site has the item None."""
    last_click, seen, visits = {}, {}, []
    for visitor, item, time in sorted(events, key=lambda event: event[2]):
        if visitor not in last_click or time - last_click[visitor] > timeout:
            seen[visitor] = set()
        last_click[visitor] = time
        for each in {item, None} - seen[visitor]:
            seen[visitor].add(each)
            visits.append((time, visitor, each))
    return visits


def expected_window(events, window, timeout):
    """{item: (histogram, returned, new, lost)} for the window that ends at the newest event."""
    newest = max(time for _, _, time in events)
    current, previous = defaultdict(Counter), defaultdict(set)
    for time, visitor, item in visits_of(events, timeout):
        if time > newest - window:
            current[item][visitor] += 1
        elif time > newest - 2 * window:
            previous[item].add(visitor)
    result, has_previous = {}, bool(previous)
    for item in {None, *current, *previous}:
        now, before = set(current[item]), previous[item]
        flows = (len(now & before), len(now - before), len(before - now))
        histogram = dict(Counter(current[item].values()))
        result[item] = (histogram, *(flows if has_previous else [None] * 3))
    return result


def expected_histograms(events, window):
    """As the JSON has them, with the default timeout."""
    items = expected_window(events, window, 1200).items()
    return {item: {str(r): f for r, f in each[0].items()} for item, each in items if item}


def actual_window(snapshot):
    return {
        each.item: (each.histogram, each.returned_visitors, each.new_visitors, each.lost_visitors)
        for each in [snapshot.site, *snapshot.items.values()]
    }
