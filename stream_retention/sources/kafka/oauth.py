"""Tokens for SASL OAUTHBEARER. Both Kafka clients take theirs from here."""

import json
import re
import threading
from base64 import urlsafe_b64decode
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from time import time
from typing import Any, NamedTuple
from urllib.parse import urlencode

from stream_retention.sources.kafka.endpoint import Endpoint

_BEARER = re.compile(r"[\w.~+/-]+=*", re.ASCII)  # RFC 6750
_UNSTATED_SECONDS = 300
_RENEW_AFTER = 0.5  # of its life. librdkafka asks at 0.8, and must get a new one then.


class Token(NamedTuple):
    """An OAuth token, and when it expires."""

    value: str
    expires_at: float


class Tokens:
    """The supply of OAuth tokens.

    They come from an issuer by the client credentials grant, or from a file that something else
    renews.
    """

    def __init__(
        self, source: Endpoint | Path, scope: str | None, extensions: Mapping[str, str]
    ) -> None:
        self._source, self._scope, self.extensions = source, scope, dict(extensions)
        self._lock = threading.Lock()
        self._token, self._renew_at = Token("", 0), 0.0

    def current(self) -> Token:
        """Raises OSError if none can be had. An old one serves for as long as it is valid."""
        with self._lock:
            if isinstance(self._source, Path) or time() >= self._renew_at:
                try:
                    self._token = self._new()
                except OSError as error:
                    if time() >= self._token.expires_at:
                        raise OSError(f"no OAuth token: {error}") from None
                self._renew_at = time() + _RENEW_AFTER * (self._token.expires_at - time())
            return self._token

    def _new(self) -> Token:
        answer: dict[str, Any]
        if isinstance(self._source, Path):
            answer = {"access_token": self._source.read_text("ascii", "replace").strip()}
        else:
            form = {"grant_type": "client_credentials", "scope": self._scope}
            answer = self._source.ask(form=urlencode({k: v for k, v in form.items() if v}).encode())
        value = answer.get("access_token")
        if not isinstance(value, str) or not _BEARER.fullmatch(value):
            raise OSError("what was given is no bearer token")
        token = Token(value, _expiry(value, answer.get("expires_in")))
        if token.expires_at <= time():
            raise OSError("the one given has expired")
        return token


def _expiry(value: str, seconds: Any) -> float:
    """Brokers go by a JWT's own claim. Other tokens have only their issuer's word."""
    with suppress(ValueError, LookupError, TypeError):
        return float(json.loads(urlsafe_b64decode(value.split(".")[1] + "=="))["exp"])
    with suppress(ValueError, TypeError):
        return time() + float(seconds)
    return time() + _UNSTATED_SECONDS
