"""A JSON service beside the brokers: a Schema Registry, or the issuer of OAuth tokens."""

import json
import ssl
from base64 import b64encode
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

_SECONDS = 5
_LARGEST_ANSWER = 16 << 20


class EndpointError(OSError):
    """A failure to get a usable answer. `answer` is the JSON object of a refusal, if it had one."""

    def __init__(self, message: str, answer: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.answer = answer or {}


@dataclass(frozen=True)
class Endpoint:
    """An HTTP service that answers in JSON, such as a Schema Registry or an issuer of tokens."""

    url: str
    user_info: str | None = field(default=None, repr=False)  # USER:PASSWORD
    context: ssl.SSLContext | None = None

    def ask(self, path: str = "", form: bytes | None = None) -> dict[str, Any]:
        """A GET, or with a form a POST."""
        from http.client import HTTPException
        from urllib.error import HTTPError
        from urllib.request import Request, urlopen

        request = Request(self.url.rstrip("/") + path if path else self.url, form)
        if self.user_info:  # A redirect may lead to another host.
            basic = f"Basic {b64encode(self.user_info.encode()).decode()}"
            request.add_unredirected_header("Authorization", basic)
        try:
            try:
                with urlopen(request, timeout=_SECONDS, context=self.context) as response:
                    status, body = None, response.read(_LARGEST_ANSWER)
            except HTTPError as refusal:
                with refusal:
                    status, body = refusal.code, refusal.read(_LARGEST_ANSWER)
        except (OSError, HTTPException) as error:
            raise EndpointError(f"cannot reach {self.url}: {error}") from None
        answer = _object_in(body)
        if status:
            said = answer.get("message") or answer.get("error")
            reason = f": {str(said)[:200]!r}" if said else ""
            raise EndpointError(f"{self.url} answers with status {status}{reason}", answer)
        return answer


def _object_in(body: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(answer := json.loads(body), dict):
            return answer
    return {}
