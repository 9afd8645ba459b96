"""A real Prometheus: the one on the PATH, or else Debian's, unpacked into the cache."""

import json
import subprocess
from contextlib import contextmanager
from urllib.parse import urlencode

from tests.support import debian
from tests.support.availability import ROOT
from tests.support.processes import free_port, get, wait_for


def program(name):
    return debian.program(name, ["prometheus", "promtool"])  # Later Debians split the second off.


def lint(scrape):
    """What `promtool check metrics` objects to."""
    command = [program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=scrape.encode(), capture_output=True)
    return (result.stdout + result.stderr).decode() or result.returncode or ""


@contextmanager
def scraping(url, folder):
    """Runs the shipped scrape config against `url`. Gives a function from a query to its series."""
    config = (ROOT / "plugins/prometheus/scrape.yml").read_text()
    config = config.replace("127.0.0.1:10095", url.removeprefix("http://")).replace("15s", "1s")
    (folder / "prometheus.yml").write_text(config)
    address = f"127.0.0.1:{free_port()}"
    flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
    with (folder / "prometheus.log").open("wb") as log:
        command = [program("prometheus"), *flags, f"--web.listen-address={address}"]
        process = subprocess.Popen(command, stderr=log)

    def query(expression):
        status, text = get(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
        series = json.loads(text)["data"]["result"] if status == 200 else []
        return [(each["metric"], float(each["value"][1])) for each in series]

    try:
        wait_for(lambda: query("up == 1"), "a good scrape")
        yield query
    finally:
        process.terminate()
        process.wait()
