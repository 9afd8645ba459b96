"""The files that `export` writes to deploy with. No systemd, Docker or Kubernetes runs here."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from stream_retention.cli.options.config import _check_environment
from tests.support.availability import unavailable
from tests.support.events import T0, log_line, record
from tests.support.processes import COMMAND, run

# The whole root is read-only but for the first argument, and the process is not root and has no
# capabilities. In a namespace, so that the checkout stays readable wherever it lies.
CONFINED = """mount --bind "$1" "$1" && mount -o remount,bind,ro / && shift &&
exec unshare --map-user=10001 --map-group=10001 setpriv --no-new-privs "$@"
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    assert run("export", folder).returncode == 0
    return folder


def confined(writable):
    writable.mkdir()
    command = ["unshare", "-rm", "sh", "-c", CONFINED, "sh", str(writable)]
    probe = subprocess.run([*command, "sh", "-c", "test ! -w /etc && id -u"], capture_output=True)
    if probe.stdout != b"10001\n":
        unavailable(f"a read-only root needs user namespaces: {probe.stderr.decode()}")
    return command + COMMAND


def test_each_alerts_link_leads_into_the_export(exported):
    rules = "".join(path.read_text() for path in exported.glob("prometheus/*.rules.yml"))
    links = re.findall(r"runbook: (\S+)#(\S+)", rules)
    assert len(links) > 10
    for page, anchor in links:
        assert f"\n## {anchor}\n" in (exported / page).read_text().lower()


def test_the_unit_is_valid_and_hardened(exported, tmp_path):
    if not shutil.which("systemd-analyze"):
        unavailable("there is no `systemd-analyze` on the PATH")
    unit = tmp_path / "stream-retention.service"
    text = (exported / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/stream-retention/bin", str(Path(sys.executable).parent)))
    for check in (["verify"], ["security", "--offline=true", "--threshold=20"]):
        result = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert result.returncode == 0 and unit.name not in result.stderr, result


def test_the_units_command_runs_confined(exported, start, tmp_path):
    unit = (exported / "systemd/stream-retention.service").read_text()
    settings = (exported / "systemd/settings.toml").read_text()
    (tmp_path / "settings.toml").write_text(settings.replace("/var/log/nginx", str(tmp_path)))
    (tmp_path / "access.log").write_text(f"{log_line()}\n")
    command = re.search(r"(?m)^ExecStart=(.*)", unit)[1].replace(
        "/etc/stream-retention", str(tmp_path)
    )
    _, *arguments = shlex.split(command.replace("/var/lib/stream-retention", f"{tmp_path}/state"))
    service = start(*arguments, command=confined(tmp_path / "state"))
    service.having_read(1)
    service.stop()
    assert list(tmp_path.glob("state/checkpoint-*"))


def test_the_manifest_fits_its_schemas_and_its_command_runs_confined(
    exported, broker, start, tmp_path
):
    documents = list(yaml.safe_load_all((exported / "kubernetes/stream-retention.yml").read_text()))
    for document in documents:
        kubernetes_validate.validate(
            document, kubernetes_validate.utils.latest_version(), strict=True
        )
    settings, _, workload = documents
    (container,) = workload["spec"]["template"]["spec"]["containers"]
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert {"name": "state", "mountPath": "/state"} in container["volumeMounts"]

    broker.send(topic := broker.create_topic(), [record("v", "/docs", T0)])
    text = settings["data"]["settings.toml"].replace("kafka:9092", broker.address)
    (tmp_path / "settings.toml").write_text(text.replace("clicks", topic))
    arguments = [
        each.replace("=/state", f"={tmp_path}/state").replace(
            "/etc/stream-retention", str(tmp_path)
        )
        for each in container["args"]
        if not each.startswith("--listen")
    ]
    service = start(*arguments, command=confined(tmp_path / "state"))
    service.having_read(1)
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert service.status(container[probe]["httpGet"]["path"]) == 200
    service.stop()
    assert list(tmp_path.glob("state/checkpoints/checkpoint-*"))


def test_the_variables_of_a_kubernetes_service_stop_nothing(monkeypatch, caplog):
    ends = "PORT SERVICE_HOST SERVICE_PORT SERVICE_PORT_HTTP PORT_10095_TCP PORT_10095_TCP_ADDR"
    names = [f"STREAM_RETENTION_{x}{end}" for x in ("", "REPARTITION_") for end in ends.split()]
    monkeypatch.setattr(os, "environ", dict.fromkeys(names, "1"))
    _check_environment({"repartition"})
    assert not caplog.text


def test_each_compose_up_begins_with_an_empty_topic_and_no_state(exported):
    services = yaml.safe_load((exported / "compose/compose.yml").read_text())["services"]
    (script,) = services["topic"]["command"]
    assert re.findall(r"--topic clicks (--\w+)", script) == ["--delete", "--create"]
    for name in ("service", "simulator"):
        assert (
            services[name]["depends_on"]["topic"]["condition"] == "service_completed_successfully"
        )
        assert "volumes" not in services[name]
