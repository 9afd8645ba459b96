"""A group's processes may be of different releases, so fields keep their released names."""

import pytest
from msgspec.structs import fields

from stream_retention.cluster.protocol import messages
from stream_retention.sketch.views.comparison import Comparison

RELEASED = {
    messages.Progress: "tenure offset newest by_reason late is_caught_up is_up stalled_seconds lag "
    "losses saved_at is_save_failing save_failures",
    messages.Upstream: "tenure is_up is_caught_up stalled_seconds lag losses",
    messages.SessionCounts: "cut counts coverage",
    messages.Barrier: "number end tenures offsets by_reason late span is_settled holes",
    messages.Answer: "cut end by_reason late windows coverage footprint identity witnesses",
    Comparison: "end names sums weights oldest length holes",
}


@pytest.mark.parametrize("message", RELEASED)
def test_released_fields_stay_and_later_ones_have_defaults(message):
    required = [each.encode_name for each in fields(message) if each.required]
    assert required == RELEASED[message].split()
