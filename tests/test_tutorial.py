"""The tutorial's own commands. Only the log's folder, the ports and the intervals are changed."""

import re
import shlex
from glob import glob

from tests.results.test_findings import planted
from tests.support import prometheus
from tests.support.availability import ROOT
from tests.support.events import browsing
from tests.support.processes import run, wait_for
from tests.support.web_log import as_input, line


def commands(logs):
    text = "".join(
        re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    )
    for command in text.replace("/var/log/nginx", str(logs)).splitlines():
        words = shlex.split(command)
        yield (
            words
            if "'" in command
            else [x for word in words for x in sorted(glob(word) if "*" in word else [word])]
        )


def test_it_leads_to_a_finding_a_service_and_an_alert(tmp_path, monkeypatch, start):
    monkeypatch.chdir(tmp_path)
    events = browsing(0, 15, 150, planted)
    lines = [line(int(who[1:]), time - events[0][2], item) for who, item, time, *_ in events]
    (tmp_path / "access.log.1").write_bytes(as_input(lines[:3000]))
    (tmp_path / "access.log").write_bytes(as_input(lines[3000:]))
    check, table, page, serve, export, monitor, demo = commands(tmp_path)

    results = [run(*command[1:]) for command in (check, table, page, export)]
    assert [each.returncode for each in results] == [0] * 4
    assert "who entered at /offer, only" in " ".join(results[1].stdout.split())
    assert (tmp_path / "report.html").exists() and len(glob("monitoring/grafana/*.json")) == 3
    service = start(*serve[1:])
    assert service.having_read(len(lines))["periods"][0]["findings"]
    service.stop()

    config = tmp_path / monitor[monitor.index("--config.file") + 1]
    for path in config.parent.glob("*.yml"):
        path.write_text(re.sub(r"interval: \d+s", "interval: 1s", path.read_text()))
    address = start(*demo[1:]).ready().url.removeprefix("http://")
    text = config.read_text().replace("127.0.0.1:10095", address)
    with prometheus.running(text, config.parent) as query:
        (alert,) = wait_for(
            lambda: [x for x in query.api("alerts")["alerts"] if x["state"] == "firing"], "an alert"
        )
    assert (alert["labels"]["alertname"], alert["labels"]["item"]) == ("RetentionDrop", "/docs")
    assert (tmp_path / "monitoring" / alert["annotations"]["runbook"].partition("#")[0]).exists()
