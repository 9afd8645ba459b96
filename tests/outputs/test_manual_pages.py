"""The manual, as the service serves it."""

import re
from base64 import b64encode
from urllib.parse import urljoin

import bcrypt

from stream_retention.outputs.http.routes import starting
from stream_retention.outputs.http.server import Server
from stream_retention.outputs.http.worker_routes import WorkerRoutes
from tests.support.availability import ROOT
from tests.support.processes import get


def test_every_alerts_anchor_and_every_link_of_the_runbook_opens():
    rules = "".join(path.read_text() for path in ROOT.glob("plugins/prometheus/*.rules.yml"))
    anchors = re.findall(r"}}#(\w+)\n", rules)
    assert anchors == [name.lower() for name in re.findall(r"- alert: (\w+)", rules)]
    server = Server(("127.0.0.1", 0), starting)
    try:
        runbook = f"{server.url}/docs/runbook.md"
        links = re.findall(r'href="([\w-]+\.md[^"]*)"', get(runbook)[1])
        assert links
        for link in [*links, *(f"#{anchor}" for anchor in anchors)]:
            url, _, anchor = urljoin(runbook, link).partition("#")
            status, text = get(url)
            assert status == 200 and (not anchor or f'id="{anchor}"' in text), link
        alerts = get(f"{server.url}/docs/alerts.md")[1]
        assert "<table>" in alerts and "../plugins" not in alerts
        for path in ("/docs/", "/docs/none.md", "/docs/../README.md"):
            assert get(server.url + path) == (503, "starting\n")
    finally:
        server.shutdown()
        server.server_close()


def test_a_member_of_a_group_serves_it_too():
    routes = WorkerRoutes.__new__(WorkerRoutes)  # The manual needs no worker.
    request = {"PATH_INFO": "/docs/runbook.md", "REQUEST_METHOD": "GET"}
    assert b'id="retentiondrop"' in b"".join(routes(request, lambda *_: None))


def test_it_takes_the_same_password_as_the_page(start, socket_path, tmp_path):
    hashed = bcrypt.hashpw(b"word", bcrypt.gensalt(4)).decode()
    (tmp_path / "web.yml").write_text(f"basic_auth_users: {{ann: '{hashed}'}}")
    service = start("serve", "--socket", socket_path, "--web-config-file", tmp_path / "web.yml")
    url = f"{service.ready().url}/docs/runbook.md"
    assert get(url)[0] == 401
    assert get(url, {"Authorization": f"Basic {b64encode(b'ann:word').decode()}"})[0] == 200
