"""Logs go to standard error, without secrets, control characters and endless repeats."""

import logging
import re
import time

from stream_retention.outputs.reports.controls import escaped_line, escaped_lines

_REPEAT_SECONDS = 30.0
_secrets: set[str] = set()


def keep_secret(*values: str | None) -> None:
    _secrets.update(value for value in values if value)


def without_secrets(text: str) -> str:
    for secret in sorted(_secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text


def fit_to_show(text: str) -> str:
    """An error's text without secrets, and with escapes for its control characters."""
    return escaped_lines(without_secrets(text))


class _Formatter(logging.Formatter):
    """The formatter of log entries: in UTC, and without secrets."""

    converter = staticmethod(time.gmtime)

    def formatMessage(self, record: logging.LogRecord) -> str:
        """On one line, so that a name in it cannot pass for another entry."""
        return escaped_line(without_secrets(super().formatMessage(record)))

    def format(self, record: logging.LogRecord) -> str:
        """With its traceback, if it has one."""
        return fit_to_show(super().format(record))


class _Unrepeated(logging.Filter):
    """A filter for repeated log entries.

    A retry loop says the same thing each second, and once in a while is enough.
    """

    def __init__(self) -> None:
        self._said: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.name.startswith("kafka"):  # The client's lines differ only in ports and delays.
            text = re.sub(r"[\d.]+", "", text)
        now = time.monotonic()
        self._said = {old: at for old, at in self._said.items() if now - at < _REPEAT_SECONDS}
        is_new = text not in self._said
        self._said.setdefault(text, now)
        return is_new

    def forget(self) -> None:
        self._said = {}


_unrepeated = _Unrepeated()


def say_all_anew() -> None:
    """What an operator asks for gets an answer, even if that was given a moment ago."""
    _unrepeated.forget()


def set_up() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
    handler.addFilter(_unrepeated)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("stream_retention").setLevel(logging.INFO)
    # A client that is closed reports its own last request as an error.
    handler.addFilter(lambda record: not record.getMessage().endswith("failed Cancelled"))
    # It warns of a blocked event loop whenever another thread holds the GIL for 0.1 s.
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)
