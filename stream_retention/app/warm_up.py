"""The helper of a first start. It compiles what a command needs once its input is read."""

import gc

import numpy as np

from stream_retention.compiled.hashing import HashKey
from stream_retention.events.fields import Fields
from stream_retention.formats.spec.options import ReadOptions
from stream_retention.model.result import fit
from stream_retention.rules.rules import Rules

if __name__ == "__main__":
    gc.set_threshold(100_000)
    click = {"address": ["192.0.2.1"], "item": ["/"], "referrer": ["/"], "agent": ["Firefox"]}
    Rules(HashKey(0, 0), ReadOptions()).apply(Fields.of_columns("", click, np.zeros(1, np.int64)))
    fit({1: 900, 2: 50, 3: 25})
