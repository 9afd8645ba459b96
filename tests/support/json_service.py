"""Small HTTP services on loopback, which stand in for those beside a broker."""

import json
import ssl
import threading
from base64 import b64encode
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


class JsonService:
    """A subclass's `answer` gives the status and the JSON."""

    def __init__(self, login=None, certificate=None):
        self.is_down, self.requests = False, []
        service, expected = self, login and f"Basic {b64encode(login.encode()).decode()}"

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url, length = urlsplit(self.path), int(self.headers.get("Content-Length", 0))
                request = url.path, dict(parse_qsl(url.query)), self.rfile.read(length).decode()
                service.requests.append(request)
                if service.is_down:
                    status, answer = 503, "<html>"
                elif expected and self.headers.get("Authorization") != expected:
                    status, answer = 401, {"error_code": 401, "message": "Unauthorized"}
                else:
                    status, answer = service.answer(*request)
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def do_POST(self):
                self.do_GET()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self._server.socket = context.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


class Issuer(JsonService):
    """OAuth 2's client credentials grant."""

    def __init__(self, new_token, **options):
        super().__init__(**options)
        self._new_token = new_token

    def answer(self, path, query, body):
        if dict(parse_qsl(body)).get("grant_type") != "client_credentials":
            return 400, {"error": "unsupported_grant_type"}
        return 200, {"access_token": self._new_token(), "token_type": "Bearer"}


class Registry(JsonService):
    """As much of a Schema Registry as Confluent's serializers write to, and readers ask."""

    def __init__(self, **options):
        super().__init__(**options)
        self.schemas = []

    def add(self, subject, schema):
        entry = {"subject": subject, "version": 1, "id": len(self.schemas) + 1} | schema
        self.schemas.append(entry)
        return entry

    def _with_id(self, number, subject):
        """A subject is looked for in every context. Without one, only the default is searched."""
        found = [each for each in self.schemas if each["id"] == number]
        if subject:
            return [each for each in found if each["subject"].rpartition(":")[2] == subject]
        return [each for each in found if not each["subject"].startswith(":.")]

    def answer(self, path, query, body):
        kind, name, *rest = map(unquote, path.strip("/").split("/"))
        if body and rest:
            return 200, self.add(name, json.loads(body))
        if kind == "schemas":
            found = self._with_id(int(rest[0]), query.get("subject"))
        else:
            found = [each for each in self.schemas if each["subject"] == name]
        if not found:
            return 404, {
                "error_code": 40403 if kind == "schemas" else 40401,
                "message": "Not found",
            }
        if found[-1].get("schemaType") == "PROTOBUF" and query.get("format") != "serialized":
            return 200, found[-1] | {"schema": 'syntax = "proto3";'}
        return 200, found[-1]
