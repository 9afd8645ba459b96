"""--web-config-file, with real TLS on loopback."""

import os
import socket
import ssl
import subprocess
from base64 import b64encode
from contextlib import closing, contextmanager
from http.client import HTTPSConnection

import bcrypt
import pytest
import trustme
import yaml

from stream_retention.outputs.http import server as http_server
from stream_retention.outputs.http.routes import starting
from stream_retention.outputs.http.server import Server
from stream_retention.outputs.http.web_config import WebConfig
from tests.support import prometheus
from tests.support.processes import get, run, wait_for

AUTHORITY = trustme.CA()
TLS = {"cert_file": "server.pem", "key_file": "server.pem"}
CHECKING = {"client_auth_type": "RequireAndVerifyClientCert", "client_ca_file": "ca.pem"}


def hashed(password):
    """With the prefix that htpasswd writes."""
    return bcrypt.hashpw(password.encode(), bcrypt.gensalt(4)).decode().replace("$2b$", "$2y$", 1)


USERS = {"alice": hashed("sécret:1"), "bob": hashed("x" * 72)}


@pytest.fixture
def written(tmp_path):
    AUTHORITY.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = AUTHORITY.issue_cert("127.0.0.1")
    certificate.private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")

    def written(content):
        text = content if isinstance(content, str) else yaml.safe_dump(content)
        (tmp_path / "new").write_text(text)
        return (tmp_path / "new").replace(tmp_path / "web.yml")

    return written


@contextmanager
def serving(path):
    with Server(("127.0.0.1", 0), starting, WebConfig(path)) as server:
        yield server
        server.shutdown()


def basic(login):
    return f"Basic {b64encode(login.encode()).decode()}"


def ask(url, path="/", authorization=None, client=None, authority=AUTHORITY, version=None):
    context = ssl.create_default_context()
    authority.configure_trust(context)
    context.maximum_version = version or ssl.TLSVersion.TLSv1_3
    if client:
        client.configure_cert(context)
    with closing(HTTPSConnection(url.removeprefix("https://"), context=context)) as connection:
        connection.request("GET", path, headers={"Authorization": authorization or ""})
        response = connection.getresponse()
        response.text = response.read().decode()
        return response


def test_a_service_needs_a_password_for_all_but_its_probes(written, start, socket_path):
    headers = {"X-Frame-Options": "deny", "X-Content-Type-Options": "nosniff"}
    content = {"tls_server_config": TLS, "basic_auth_users": USERS}
    path = written(content | {"http_server_config": {"http2": False, "headers": headers}})
    subprocess.run([prometheus.program("promtool"), "check", "web-config", path], check=True)
    service = start("serve", "--socket", socket_path, "--web-config-file", path)
    service.wait(lambda: ask(service.url, "/readyz").status == 200, "/readyz")
    assert ask(service.url, "/healthz").status == 200
    for route in ("/", "/metrics", "/api/snapshot", "/page.json", "/healthz/../metrics"):
        refusal = ask(service.url, route)
        assert (refusal.status, refusal.text) == (401, "unauthorized\n")
        assert refusal.headers["WWW-Authenticate"].startswith("Basic")
    answer = ask(service.url, "/api/snapshot", basic("alice:sécret:1"))
    assert '"events"' in answer.text
    assert [answer.headers.get_all(name) for name in headers] == [["deny"], ["nosniff"]]
    assert get(service.url.replace("https", "http") + "/healthz")[0] is None
    service.stop()


def test_which_passwords_pass(written):
    right = [basic("alice:sécret:1"), basic("bob:" + "x" * 99)] * 2
    wrong = [basic(x) for x in ("alice:", "alice", "eve:sécret:1", "bob:sécret:1", "alice:\0")]
    wrong += ["Basic !", "Basic é", "Bearer " + right[0][6:]]
    with serving(written({"basic_auth_users": USERS})) as server:
        statuses = [get(server.url, {"Authorization": each})[0] for each in right + wrong]
    assert statuses == [200] * len(right) + [401] * len(wrong)


def test_client_certificates_and_versions(written, tmp_path):
    pem = (tmp_path / "server.pem").read_text()
    tls = {"cert": pem, "key": pem, "client_allowed_sans": ["prometheus.test"], **CHECKING}
    allowed = AUTHORITY.issue_cert("prometheus.test")
    with (
        serving(written({"tls_server_config": tls | {"min_version": "TLS13"}})) as server,
        socket.create_connection(server.server_address),  # A silent client holds up nobody.
    ):
        assert ask(server.url, client=allowed).status == 200
        for client in (
            None,
            AUTHORITY.issue_cert("a.test"),
            trustme.CA().issue_cert("prometheus.test"),
        ):
            with pytest.raises(OSError):
                ask(server.url, client=client)
        with pytest.raises(OSError):
            ask(server.url, client=allowed, version=ssl.TLSVersion.TLSv1_2)
    suites = {"cipher_suites": ["TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384"]}
    context = WebConfig(written({"tls_server_config": TLS | suites})).current().tls
    names = [each["name"] for each in context.get_ciphers() if each["protocol"] == "TLSv1.2"]
    assert names == ["ECDHE-ECDSA-AES256-GCM-SHA384"]


def test_changes_apply_at_once_but_a_bad_one_never_opens_the_port(written, tmp_path, caplog):
    def with_users(users):
        return written({"tls_server_config": TLS, "basic_auth_users": users})

    with serving(with_users(USERS)) as server:
        assert ask(server.url, "/", basic("alice:sécret:1")).status == 200
        with_users({"alice": hashed("new")})
        assert ask(server.url, "/", basic("alice:sécret:1")).status == 401
        for spoil in (lambda: with_users({}), lambda: written(""), lambda: written("a: [")):
            spoil()
            assert [ask(server.url, "/", x).status for x in (None, basic("alice:new"))] == [
                401,
                200,
            ]
        assert caplog.text.count("keeping what") == 3
        with_users(USERS)
        assert ask(server.url, "/healthz").status == 200
        renewed = (other := trustme.CA()).issue_cert("127.0.0.1", "renewed.test")
        renewed.private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
        assert ask(server.url, "/healthz", authority=other).status == 200


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ({"basic_auth_user": USERS}, "unknown field `basic_auth_user`"),
        ({"tls_server_config": TLS | {"curves": []}}, "unknown field"),
        ({"tls_server_config": TLS | {"curve_preferences": ["P1"]}}, "must have one of"),
        ({"tls_server_config": TLS | CHECKING | {"client_ca_file": "web.yml"}}, "no certificate"),
        ({"rate_limit": {"interval": "1s", "burst": 5}}, "rate_limit is not supported"),
        ("basic_auth_users: {alice: }", "Expected `str`"),
        ({"http_server_config": {"headers": {"Server": "a"}}}, "takes only"),
        ({"basic_auth_users": {"alice": "hunter2"}}, "no bcrypt hash"),
        ("basic_auth_users: {alice: hunter2", "no valid YAML"),
        (yaml.safe_dump({"basic_auth_users": USERS}) + "basic_auth_users:", "repeats a key"),
        ({"tls_server_config": {"cert_file": "server.pem"}}, "either key or key_file"),
        ({"tls_server_config": TLS | {"key_file": "ca.pem", "cert_file": "ca.pem"}}, "no pair"),
        ({"tls_server_config": TLS | {"client_ca_file": "ca.pem"}}, "to check clients"),
        ({"tls_server_config": TLS | {"client_auth_type": "RequireAnyClientCert"}}, "one of"),
        ({"tls_server_config": TLS | {"min_version": "TLS10"}}, "min_version"),
        ({"tls_server_config": TLS | {"cipher_suites": ["ALL"]}}, "cipher suite"),
        ({"http_server_config": {"headers": {"X-Frame-Options": "a\r\nb: c"}}}, "headers"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_wrong_file_is_refused(written, content, problem):
    with pytest.raises(ValueError, match=problem) as refusal:
        WebConfig(written(content))
    assert "hunter2" not in str(refusal.value)


def test_a_wrong_file_is_wrong_usage(written):
    result = run(
        "demo", "--web-config-file", written({"tls_server_config": TLS | {"key_file": "x"}})
    )
    assert result.returncode == 2 and "No such file" in result.stderr


def test_an_open_port_beyond_loopback_is_warned_of(written, monkeypatch, caplog):
    bind = Server.server_bind

    def as_if_public(server):
        bind(server)
        server.server_name = "192.0.2.1"

    def warns(content):
        caplog.clear()
        with serving(written(content)):
            return "whoever can reach" in caplog.text

    assert not warns({})
    monkeypatch.setattr(Server, "server_bind", as_if_public)
    assert warns({}) and warns({"tls_server_config": TLS})
    assert not warns({"basic_auth_users": USERS})
    assert not warns({"tls_server_config": TLS | CHECKING})


def test_a_key_given_as_text_needs_no_memfd(written, tmp_path, monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    pem = "# für den Dienst\n" + (tmp_path / "server.pem").read_text()
    with serving(written({"tls_server_config": {"cert": pem, "key": pem}})) as server:
        assert ask(server.url).status == 200


def test_an_intermediate_authority_among_comments_vouches_for_its_own_clients(written, tmp_path):
    team, other_team = AUTHORITY.create_child_ca(), AUTHORITY.create_child_ca()
    comments = "# Zürich\n".encode() + "# Málaga\n".encode("latin-1")
    (tmp_path / "ca.pem").write_bytes(comments + team.cert_pem.bytes() + comments)
    names = {"client_allowed_sans": ["2001:db8::a"]}
    with serving(written({"tls_server_config": TLS | CHECKING | names})) as server:
        assert ask(server.url, client=team.issue_cert("2001:db8::a")).status == 200
        for issuer in (other_team, AUTHORITY):
            with pytest.raises(OSError):
                ask(server.url, client=issuer.issue_cert("2001:db8::a"))


def test_values_are_read_as_prometheus_reads_them(written):
    path = written(f"""# Schlüssel
basic_auth_users:
  007: {hashed("a")}
  no: {hashed("b")}
http_server_config:
  http2: no
  headers:
    X-XSS-Protection: 0
    Strict-Transport-Security:
    Content-Security-Policy: |
      default-src 'self';
      img-src data:
tls_server_config: {{}}
""")
    subprocess.run([prometheus.program("promtool"), "check", "web-config", path], check=True)
    protection = WebConfig(path).current()
    assert protection.headers == {
        "X-XSS-Protection": "0",
        "Content-Security-Policy": "default-src 'self'; img-src data:",
    }
    assert all(protection.passwords.accepts(basic(login)) for login in ("007:a", "no:b"))
    assert protection.tls is None


@pytest.mark.parametrize(
    "settings",
    [
        {"client_auth_type": "", "client_ca_file": None, "cipher_suites": None},
        {"client_auth_type": "RequestClientCert", "prefer_server_cipher_suites": False},
        {"curve_preferences": ["X25519", "CurveP256"]},
        {"curve_preferences": ["X25519"]},
        {"curve_preferences": ["CurveP521"], "max_version": "TLS12"},
        {"cipher_suites": ["TLS_AES_128_GCM_SHA256"]},
        {"cipher_suites": ["TLS_AES_128_GCM_SHA256", "TLS_ECDHE_ECDSA_WITH_AES_128_CBC_SHA"]},
    ],
    ids=str,
)
def test_tls_settings_that_prometheus_takes(written, settings):
    path = written({"tls_server_config": TLS | settings})
    subprocess.run([prometheus.program("promtool"), "check", "web-config", path], check=True)
    with serving(path) as server:
        assert ask(server.url).status == 200


def test_each_reason_for_a_refused_handshake_is_logged_once_in_a_while(
    written, caplog, monkeypatch
):
    names = {"client_allowed_sans": ["prometheus.test"]}
    clients = [None, trustme.CA().issue_cert("prometheus.test"), AUTHORITY.issue_cert("a.test")]

    def refuse(client):
        with pytest.raises(OSError):
            ask(server.url, client=client)

    with serving(written({"tls_server_config": TLS | CHECKING | names})) as server:
        socket.create_connection(server.server_address).close()  # A probe is no news.
        for client in clients * 3:
            refuse(client)
        wait_for(lambda: server._refusals._unsaid.total() == 6, "every refusal")
        assert sorted(text.partition("127.0.0.1 failed: ")[2] for text in caplog.messages) == [
            "certificate verify failed, unable to get local issuer certificate",
            "its certificate has none of the client_allowed_sans",
            "peer did not return a certificate",
        ]
        monkeypatch.setattr(http_server, "_REFUSAL_SECONDS", 0)
        refuse(None)
        wait_for(lambda: "a certificate (and 2 more" in caplog.text, "the count")
