"""Records that each hold one event, as lines of a file or messages of a topic do."""

import numpy as np

from stream_retention.clicks import Clicks, Reason, drop
from stream_retention.compiled.arrays import Bools, Bytes, Ints
from stream_retention.compiled.intrinsics import find_byte
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.formats.access_log import read_log_lines
from stream_retention.formats.json_lines import Envelopes, read_json_lines
from stream_retention.formats.options import JSON_FORMATS, MAX_RECORD_BYTES, ReadOptions
from stream_retention.formats.rules import Rules
from stream_retention.formats.times import TimeReader


class RecordReader:
    """Unless the format is set, a record that starts with "{" is JSON, and others are log lines."""

    def __init__(self, rules: Rules, options: ReadOptions) -> None:
        self._rules, self._options = rules, options
        self._times = TimeReader(options.timezone, options.date_order)

    def read(self, records: Text, envelopes: Envelopes | None = None) -> Clicks:
        """One row for each record, in their order."""
        is_too_large = records.lengths > MAX_RECORD_BYTES
        records = records.only(~is_too_large).stripped()
        is_json = np.full(len(is_too_large), self._options.format in JSON_FORMATS)
        _classify(*records, self._options.format == "auto", envelopes is not None, is_json)
        if not is_json.any():
            clicks = self._read_log(records)
        elif is_json.all():
            clicks = self._read_json(records, envelopes)
        else:
            json_rows, log_rows = np.flatnonzero(is_json), np.flatnonzero(~is_json)
            parts = [
                self._read_json(
                    records.select(json_rows), envelopes and envelopes.select(json_rows)
                ),
                self._read_log(records.select(log_rows)),
            ]
            clicks = Clicks.join(parts).select(np.argsort(np.concatenate([json_rows, log_rows])))
        drop(clicks.reasons, is_too_large, Reason.TOO_LARGE)
        return clicks

    def _read_log(self, lines: Text) -> Clicks:
        return self._rules.apply(read_log_lines(lines, self._times, self._options.filter))

    def _read_json(self, lines: Text, envelopes: Envelopes | None) -> Clicks:
        return self._rules.apply(read_json_lines(lines, self._options, self._times, envelopes))


@kernel
def _classify(
    data: Bytes, starts: Ints, ends: Ints, detect: bool, may_hold_lines: bool, is_json: Bools
) -> None:
    for row in range(len(starts)):
        start, end = starts[row], ends[row]
        has_mark = end - start > 3 and data[start] == 0xEF and data[start + 1] == 0xBB
        if has_mark and data[start + 2] == 0xBF:  # Joined files have byte-order marks inside.
            starts[row] = start = start + 3
        if detect:
            is_json[row] = start < end and data[start] == ord("{")
        # Emptied, it is malformed. Else all its lines but the first would vanish uncounted.
        if may_hold_lines and not is_json[row] and find_byte(data, ord("\n"), start, end) < end:
            ends[row] = start
