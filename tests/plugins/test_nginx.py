import gzip
import re
import time
import urllib.request

from tests.support import nginx
from tests.support.events import AGENT
from tests.support.processes import analyze, get, histograms, wait_for

QUICK = ("--refit-interval", "200ms", "--session-timeout", "1s")


def browser():
    return urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPCookieProcessor()
    )


def visit(opener, url, address):
    opener.addheaders = [("User-Agent", AGENT), ("X-Forwarded-For", address)]
    opener.open(url).close()


def test_the_cookie_holds_a_visitor_through_rotations_and_a_crash(start, tmp_path):
    log, reader = tmp_path / "stream-retention.log", browser()
    command = ("serve", "--file", log, "--state-dir", tmp_path / "state", *QUICK)
    with nginx.running(tmp_path, ["cookie", "file"]) as server:

        def session(number):
            time.sleep(1.2)
            visit(reader, f"{server.url}/docs?from={number}", f"192.0.2.{number}")
            visit(browser(), f"{server.url}/once", "192.0.2.99")

        def rotate(name):
            log.rename(name)
            visit(browser(), f"{server.url}/once", "192.0.2.99")  # still into the old file
            server.reopen_logs()
            wait_for(log.exists, "a new log")

        service = start(*command, "--checkpoint-interval", "100ms").ready()
        session(1)
        rotate(f"{log}.1")
        session(2)
        service.having_read(5)
        service.kill()
        session(3)
        rotate(f"{log}.2")
        time.sleep(0.5)
        old = tmp_path / f"{log.name}.2"
        old.with_suffix(".2.gz").write_bytes(gzip.compress(old.read_bytes()))
        old.unlink()
        service = start(*command).ready()
        session(4)
        snapshot = service.having_read(10)
    assert histograms(snapshot) == {"/docs": {"4": 1}, "/once": {"1": 6}}
    logs = sorted(tmp_path.glob(f"{log.name}*"))
    assert histograms(analyze(*logs, "--session-timeout", "1s")) == histograms(snapshot)
    assert service.metric("file_lag_bytes") == 0


def test_syslog_and_a_pasted_format_give_the_same(start, tmp_path):
    service = start("serve", "--syslog", ":0", *QUICK).ready()
    address = re.search(r"taking syslog on (127\.0\.0\.1:\d+)", service.log)[1]
    own = """log_format own '$time_iso8601 [$http_x_forwarded_for] $remote_addr '
                            '$request_method "$uri" $status <$http_user_agent>';"""
    also = f"access_log own.log own; access_log syslog:server={address} combined;"
    with nginx.running(tmp_path, ["syslog"], address, own, also) as server:
        for number in range(20):
            headers = {"User-Agent": f'{AGENT} 8\\" é', "X-Forwarded-For": f"192.0.2.{number % 5}"}
            assert get(f"{server.url}/docs/", headers)[0] == 200
        get(f"{server.url}/missing", headers), get(f"{server.url}/a.css", headers)
        get(f"{server.url}/docs")
        snapshot = service.having_read(2 * 23)
    assert snapshot["events"]["dropped"] == {"status": 2, "static": 2, "bot": 2}
    # The stock format has no forwarded address, so there all five are the proxy.
    assert snapshot["periods"][0]["items"][0]["visitors"] == 5 + 1
    report = analyze(tmp_path / "own.log", "--log-format", own)
    assert report["events"]["dropped"] == {"status": 1, "static": 1, "bot": 1}
    assert histograms(report) == {"/docs": {"1": 5}}
