"""The command in a process of its own, forked from one that has loaded the code already.

That spares most of a start's cost. The process has its own id, signals and exit code.
"""

import multiprocessing
import os
import signal
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def _run(arguments, log_path, environment, folder):
    from stream_retention.cli.main import main

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    os.dup2(os.open(log_path, os.O_WRONLY | os.O_APPEND), sys.stderr.fileno())
    sys.argv = ["stream-retention", *arguments]
    main()


class ForkedCommand:
    """A running command, with as much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log_path):
        self._arguments = arguments
        log_path.write_bytes(b"")
        given = arguments, str(log_path), dict(os.environ), os.getcwd()
        self._process = _context.Process(target=_run, args=given, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    @property
    def returncode(self):
        return self.poll()

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self._arguments, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)
