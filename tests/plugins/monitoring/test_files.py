"""The shipped rules, dashboards and Compose file, as far as they can be checked at rest."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml

from tests.support import prometheus
from tests.support.availability import ROOT

PLUGINS = ROOT / "plugins"
CASES = Path(__file__).with_name("rules_test.yml")


def load(path):
    return yaml.safe_load(path.read_text())


def promtool(*arguments):
    command = [prometheus.program("promtool"), *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_rules_pass_their_cases():
    promtool("test", "rules", CASES, CASES.with_name("links_test.yml"))
    assert promtool("check", "config", PLUGINS / "prometheus/scrape.yml").count("rules found") == 3


def test_each_alert_has_a_severity_a_runbook_and_cases_of_both_kinds():
    groups = [
        group for path in PLUGINS.glob("prometheus/*.rules.yml") for group in load(path)["groups"]
    ]
    alerts = {rule["alert"]: rule for group in groups for rule in group["rules"] if "alert" in rule}
    assert set(re.findall(r"(?m)^## (\w+)$", (ROOT / "docs/runbook.md").read_text())) == set(alerts)
    cases = [case for test in load(CASES)["tests"] for case in test["alert_rule_test"]]
    for name, rule in alerts.items():
        assert rule["labels"]["severity"] in ("info", "warning", "critical")
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"
        assert {"exp_alerts" in case for case in cases if case["alertname"] == name} == {
            True,
            False,
        }


def test_the_dashboards_are_what_their_source_makes(tmp_path):
    subprocess.run([sys.executable, "-m", "plugins.dashboards", tmp_path], cwd=ROOT, check=True)
    made, shipped = (
        {path.name: path.read_text() for path in folder.glob("*.json")}
        for folder in (tmp_path, PLUGINS / "grafana")
    )
    assert made == shipped and len(made) == 3
    boards = [json.loads(text) for text in made.values()]
    assert set(re.findall(r"/d/([\w-]+)", "".join(made.values()))) == {"stream-retention-item"}
    assert "stream-retention-item" in {board["uid"] for board in boards}
    for board in boards:
        cells = [
            (x, y)
            for place in (panel["gridPos"] for panel in board["panels"])
            for x in range(place["x"], place["x"] + place["w"])
            for y in range(place["y"], place["y"] + place["h"])
        ]
        assert len(set(cells)) == len(cells) and max(cells)[0] == 23
        assert all(len(panel["description"]) > 20 for panel in board["panels"])


def test_the_dashboards_allow_for_what_grafana_does():
    boards = [json.loads(path.read_text()) for path in PLUGINS.glob("grafana/*.json")]
    panels = [panel for board in boards for panel in board["panels"]]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    assert not [x for x in queries if "$item" in x or ("signal" in x and "$window" in x)]
    steps = {14 * 86400 / x["maxDataPoints"] for x in panels if x["type"] == "timeseries"}
    assert steps == {120}


def test_the_compose_file_names_what_exists_and_opens_only_loopback(tmp_path):
    folder = PLUGINS / "compose"
    services = load(folder / "compose.yml")["services"]
    mounts = {}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source, target, *_ in (volume.split(":") for volume in service.get("volumes", ())):
            assert (folder / source).exists()
            mounts[target] = folder / source
    for line in re.findall(r"(?m)^COPY (.*) \S+$", (folder / "Dockerfile").read_text()):
        assert all((ROOT / name).exists() for name in line.split())
    provisioning = mounts["/etc/grafana/provisioning"]
    (provider,) = load(provisioning / "dashboards/stream-retention.yml")["providers"]
    assert (mounts[provider["options"]["path"]] / "overview.json").exists()
    assert "//prometheus:9090" in (provisioning / "datasources/prometheus.yml").read_text()
    shutil.copy(mounts["/etc/prometheus/prometheus.yml"], tmp_path)
    shutil.copytree(mounts["/etc/prometheus/rules"], tmp_path / "rules")
    assert promtool("check", "config", tmp_path / "prometheus.yml").count("rules found") == 3
