"""SIGHUP."""

import signal
import socket
import threading

import pytest

from stream_retention import Tracker
from tests.support.events import DAY, record, simulated_events
from tests.support.processes import histograms
from tests.support.reference_sketch import expected_histograms

EVENTS = simulated_events(0, days=10, visitors=100)


def send(path, events):
    with socket.socket(socket.AF_UNIX) as sender:
        sender.connect(str(path))
        for event in events:
            sender.sendall(record(*event)[1] + b"\n")


@pytest.mark.parametrize("has_state", [False, True])
def test_good_settings_are_taken_up_and_bad_ones_refused(start, socket_path, tmp_path, has_state):
    config, half = tmp_path / "settings.toml", len(EVENTS) // 2
    config.write_text('window = ["7d"]')
    flags = ["--socket", socket_path, "--refit-interval", "100ms", "--config", config]
    service = start("serve", *flags, *["--state-dir", tmp_path / "state"] * has_state).ready()

    def reload(text, answer):
        config.write_text(text)
        before = service.log.count(answer)
        service.process.send_signal(signal.SIGHUP)
        service.wait(lambda: service.log.count(answer) > before, answer)

    send(socket_path, EVENTS[:half])
    reload("window = [", "cannot read")
    reload('windw = ["1d"]', "Did you mean 'window'?")
    for _ in range(2):  # Silence would pass for consent.
        reload('window = ["7 days"]', "is no duration")
    reload('syslog = ":0"', "--syslog needs a restart")
    reload('exclude-path = ["^/x"]', "or keep the counts with --accept-new-rules")
    assert service.log.count("the old stay") == 6
    assert [period["window"] for period in service.having_read(half)["periods"]] == ["7d"]

    sender = threading.Thread(target=send, args=(socket_path, EVENTS[half:]))
    sender.start()
    reload('window = ["14d", "1d"]\nexclude-path = ["^/x"]\naccept-new-rules = true', "ready, with")
    sender.join()
    send(socket_path, [("v", "/x", EVENTS[-1][2])])
    snapshot = service.having_read(len(EVENTS) + 1)
    assert snapshot["events"]["dropped"] == {"excluded": 1}
    assert histograms(snapshot) == expected_histograms(EVENTS, 14 * DAY)
    service.stop()
    if has_state:
        assert Tracker.load(tmp_path / "state").snapshot("1d").events.counted == len(EVENTS)
