"""Finds JSON that is nested too deeply, before a decoder sees it."""

import numpy as np

from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.formats.spec.limits import MAX_JSON_DEPTH


def are_too_deep(lines: Text) -> Bools:
    is_too_deep = np.zeros(len(lines.starts), np.bool_)
    _mark_too_deep(*lines, is_too_deep)
    return is_too_deep


@kernel
def _mark_too_deep(data: Bytes, starts: Ints, ends: Ints, is_too_deep: Bools) -> None:
    for row in range(len(starts)):
        opened = 0
        for at in range(starts[row], ends[row]):
            opened += data[at] | 0x20 == ord("{")  # "[" too
        if opened <= MAX_JSON_DEPTH:
            continue
        depth, in_string, at = 0, False, starts[row]
        while at < ends[row] and depth <= MAX_JSON_DEPTH:
            if data[at] == ord('"'):
                in_string = not in_string
            elif in_string:
                at += data[at] == ord("\\")
            else:
                depth += int(data[at] | 0x20 == ord("{")) - int(data[at] | 0x20 == ord("}"))
            at += 1
        is_too_deep[row] = depth > MAX_JSON_DEPTH
