"""Lets `--where` look at Combined lines, whose fields have no names but those of their roles."""

import numpy as np

from stream_retention.compiled.text import Text
from stream_retention.events.fields import Fields
from stream_retention.formats.plans import Planner
from stream_retention.formats.spec.format import BY_NAMES
from stream_retention.formats.spec.plan import Plan


def combined_columns(fields: Fields, planner: Planner) -> tuple[Plan, dict[str, Text]]:
    """The plan, and the columns of its conditions. Methods other than GET are not told apart."""
    get = Text.of_strings(["GET"]).select(np.zeros(len(fields.status), np.int64))
    texts = {
        "remote_addr": fields.address,
        "request_uri": fields.item,
        "method": get.only(~fields.is_other_method),
        "status": Text.of_integers(fields.status),
        "http_referer": fields.optional["referrer"],
        "http_user_agent": fields.agent,
        "http_x_forwarded_for": fields.forwarded,
        "host": fields.host,
    }
    plan = planner.of_names(texts, BY_NAMES)
    return plan, {name: texts[paths[0]] for name, paths in plan.columns.items() if name.isdecimal()}
