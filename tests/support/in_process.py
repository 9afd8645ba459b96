"""The command line in the test's own process, which has its imports and kernels loaded already."""

import gc
import logging
import os
import subprocess
import sys
import tempfile
import threading
import warnings
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

from stream_retention.cli import logs, main


def call(arguments, stdin):
    """Gives what `subprocess.run` would. An exception that `main` lets out fails the test."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with _streams(stdin, folder), _fresh_logging(), _shown_warnings(), _process_unchanged():
            code = _exit_code(arguments)
        stdout, stderr = ((folder / stream).read_bytes() for stream in ("stdout", "stderr"))
    return subprocess.CompletedProcess(arguments, code, stdout, stderr)


def _exit_code(arguments):
    try:
        with patch.object(sys, "argv", ["stream-retention", *arguments]):
            main.main()
    except SystemExit as end:
        if isinstance(end.code, str):
            print(end.code, file=sys.stderr)
            return 1
        return end.code or 0
    return 0


@contextmanager
def _pipe_with(content):
    reading, writing = os.pipe()

    def write():
        with suppress(BrokenPipeError), open(writing, "wb") as pipe:
            pipe.write(content)

    threading.Thread(target=write, daemon=True).start()
    with open(reading, encoding="utf-8") as pipe:
        yield pipe


@contextmanager
def _streams(content, folder):
    """A real pipe and real files, as the commands use their descriptors."""
    with (
        _pipe_with(content) as stdin,
        open(folder / "stdout", "w", encoding="utf-8") as stdout,
        open(folder / "stderr", "w", encoding="utf-8", errors="backslashreplace") as stderr,
        patch.multiple(sys, stdin=stdin, stdout=stdout, stderr=stderr),
    ):
        yield


@contextmanager
def _fresh_logging():
    """With no handler yet and no memory of what was said. Afterwards pytest's is back."""
    with ExitStack() as stack:
        stack.enter_context(patch.object(logging.root, "handlers", []))
        stack.enter_context(patch.multiple(logs, _secrets=set(), _unrepeated=logs._Unrepeated()))
        for logger in map(logging.getLogger, (None, "stream_retention", "kafka.net.selector")):
            stack.callback(logger.setLevel, logger.level)
        yield


@contextmanager
def _shown_warnings():
    """Warnings and the errors of threads go to standard error, where a user would see them."""

    def show(message, category, filename, lineno, *_):
        sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))

    with (
        warnings.catch_warnings(),
        patch.object(threading, "excepthook", threading.__excepthook__),
        patch.object(sys, "unraisablehook", sys.__unraisablehook__),
    ):
        for hidden in (DeprecationWarning, PendingDeprecationWarning, ResourceWarning):
            warnings.simplefilter("ignore", hidden)
        warnings.showwarning = show
        yield


@contextmanager
def _process_unchanged():
    """`main` tunes a process that it takes for its own."""
    with (
        patch.dict(os.environ),
        patch.object(gc, "freeze", lambda: None),
        patch.object(gc, "set_threshold", lambda _: None),
        patch.object(main, "allow_helper", lambda _: None),
    ):
        yield
