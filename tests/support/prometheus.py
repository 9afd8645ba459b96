"""A real Prometheus: the one on the PATH, or else Debian's, unpacked into the cache."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

from tests.support import debian
from tests.support.availability import ROOT
from tests.support.processes import free_port, get, wait_for


def program(name):
    return debian.program(name, ["prometheus", "promtool"])  # Later Debians split the second off.


def alertmanager_program():
    return debian.program("prometheus-alertmanager", ["prometheus-alertmanager"])


def lint(scrape):
    """What `promtool check metrics` objects to."""
    command = [program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=scrape.encode(), capture_output=True)
    return (result.stdout + result.stderr).decode() or result.returncode or ""


@contextmanager
def _server(command, log_path):
    address = f"127.0.0.1:{free_port()}"
    with log_path.open("wb") as log:
        process = subprocess.Popen([*command, f"--web.listen-address={address}"], stderr=log)

    def is_ready():
        assert process.poll() is None, log_path.read_text()
        return get(f"http://{address}/-/ready")[0] == 200

    try:
        wait_for(is_ready, str(command[0]))
        yield address
    finally:
        process.terminate()
        process.wait()


def alertmanager(config, folder):
    """Gives its address. It has no cluster port."""
    (folder / "alertmanager.yml").write_text(config)
    command = [alertmanager_program()]
    if isinstance(command[0], Path):  # Unpacked, it would not find its templates in /usr/share.
        script = 'mount --bind "$0" /usr/share && exec "$@"'
        command = ["unshare", "-rm", "sh", "-c", script, command[0].parents[1] / "share", *command]
    command += [f"--config.file={folder}/alertmanager.yml", f"--storage.path={folder}/alerts"]
    return _server([*command, "--cluster.listen-address="], folder / "alertmanager.log")


class Prometheus:
    def __init__(self, address):
        self._address = address

    def api(self, path, **parameters):
        status, text = get(f"http://{self._address}/api/v1/{path}?{urlencode(parameters)}")
        assert status == 200, (parameters, text)
        return json.loads(text)["data"]

    def __call__(self, expression):
        series = self.api("query", query=expression)["result"]
        return [(each["metric"], float(each["value"][1])) for each in series]


@contextmanager
def running(config, folder):
    (folder / "prometheus.yml").write_text(config)
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
    with _server([program("prometheus"), *flags], folder / "prometheus.log") as address:
        query = Prometheus(address)
        wait_for(lambda: query("up == 1"), "a good scrape")
        yield query


def scraping(url, folder):
    """Runs the shipped scrape config against `url`. Gives a function from a query to its series."""
    config = (ROOT / "plugins/prometheus/scrape.yml").read_text()
    config = config.replace("127.0.0.1:10095", url.removeprefix("http://")).replace("15s", "1s")
    return running(config, folder)
