"""Turns the browser script's reports into the page views that they stand for."""

from collections.abc import Sequence

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text, as_bytes
from stream_retention.events.clicks import Reason, drop
from stream_retention.events.fields import NO_STATUS, Fields, has_value
from stream_retention.rules.queries import query_start
from stream_retention.rules.targets import targets_of
from stream_retention.web.beacons import VIEW_PATH, view_in

_PATH = as_bytes(VIEW_PATH.encode())
# What a report's own request showed gives way to what its page's would have.
_AS_A_PAGE = {
    "query": b"",
    "fragment": b"",
    "content_type": b"",
    "fetch_dest": b"document",
    "fetch_mode": b"navigate",
}
_SEEN_AS = b"html identified"  # Whoever runs a script is a browser.


def with_reported_views(fields: Fields, counts_only_those: bool) -> Fields:
    """Beside a logged view, its report is one more click of the same visit.

    That needs one visitor for both, so the script's id is used only where logged views are not.
    """
    is_report = np.zeros(len(fields.times), np.bool_)
    _find_reports(fields.item, _PATH, is_report)
    if counts_only_those:
        drop(fields.reasons, ~is_report, Reason.NOT_A_VIEW)
        fields = fields._replace(are_views=True)
    if not is_report.any():
        return fields
    targets = targets_of(fields.select(is_report), with_host=False).values()
    origins = [_origin_of(target) for target in targets]
    pages, referrers, ids = zip(*(view_in(t.partition(b"?")[2]) for t in targets), strict=True)

    optional = dict(fields.optional)
    for role in optional.keys() & _AS_A_PAGE.keys():
        is_logged = is_report & has_value(optional[role])
        optional[role] = _replaced(optional[role], is_logged, [_AS_A_PAGE[role]])
    absent = Text.absent(len(is_report))
    optional["referrer"] = _replaced(optional.get("referrer", absent), is_report, referrers)
    optional["seen_as"] = _replaced(optional.get("seen_as", absent), is_report, [_SEEN_AS])

    visitor = fields.visitor
    if counts_only_those:
        is_unnamed = ~has_value(visitor)
        unnamed = np.flatnonzero(is_unnamed[is_report]).tolist()
        visitor = _replaced(visitor, is_report & is_unnamed, [ids[row] for row in unnamed])
    # A server need not know the path. Only a redirect is no view, as the report comes again.
    is_answered = is_report & (fields.status != NO_STATUS) & (fields.status // 100 != 3)
    items = [page and origin + page for origin, page in zip(origins, pages, strict=True)]
    return fields._replace(
        item=_replaced(fields.item, is_report, items),
        visitor=visitor,
        status=np.where(is_answered, 200, fields.status),
        optional=optional,
    )


def _origin_of(target: bytes) -> bytes:
    """Some logs name the host only here."""
    return b"" if target.startswith(b"/") else b"/".join(target.split(b"/", 3)[:3])


def _replaced(text: Text, rows: Bools, values: Sequence[bytes]) -> Text:
    """A single value goes into all those rows."""
    text, new = text.beside(Text.of_bytes(values))
    starts, ends = text.starts.copy(), text.ends.copy()
    starts[rows], ends[rows] = new.starts, new.ends
    return Text(text.data, starts, ends)


@kernel
def _find_reports(targets: Text, path: Bytes, result: Bools) -> None:
    for row in range(len(result)):
        start, end = targets.starts[row], targets.ends[row]
        if end - start >= len(path):
            at, left = query_start(targets.data, start, end), len(path)
            while left > 0 and at > start and targets.data[at - 1] == path[left - 1]:
                at, left = at - 1, left - 1
            result[row] = left == 0
