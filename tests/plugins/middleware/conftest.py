import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.availability import ROOT
from tests.support.processes import free_port, get, wait_for


class Site:
    def __init__(self, server, arguments, settings, folder, env):
        port = free_port()
        self.url, self.gate = f"http://127.0.0.1:{port}", folder / "gate"
        self.log_path = folder / f"site-{port}.log"
        bind = ["--bind", f"127.0.0.1:{port}"] if server == "gunicorn" else ["--port", str(port)]
        env |= {"SITE_SETTINGS": json.dumps(settings, default=str), "SITE_GATE": str(self.gate)}
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", server, *arguments, *bind],
                cwd=ROOT,
                env=os.environ | {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)} | env,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        wait_for(self._answers, server)

    def _answers(self):
        assert self.process.poll() is None, self.log_path.read_text()
        return get(f"{self.url}/nothing")[0] == 404

    def stop(self):
        self.process.terminate()
        self.process.wait(25)  # gunicorn would kill a hanging worker after 30 s.


@pytest.fixture
def site(tmp_path):
    sites = []

    def site(server, app, *arguments, env=(), **settings):
        settings = {"secret": "the same in every worker"} | settings
        arguments = [f"tests.plugins.middleware.sites.{app}", *map(str, arguments)]
        sites.append(Site(server, arguments, settings, tmp_path, dict(env)))
        return sites[-1]

    yield site
    for each in sites:
        with suppress(ProcessLookupError):
            os.killpg(each.process.pid, signal.SIGKILL)
        each.process.wait()
