"""`python -m tests.support.servers` fetches ahead of time what the tests would have to wait for."""

from contextlib import suppress

import pytest

from tests.support import kafka_broker, nginx, prometheus

if __name__ == "__main__":
    for fetch in (
        kafka_broker.jars,
        nginx.program,
        lambda: prometheus.program("prometheus"),
        prometheus.alertmanager_program,
    ):
        # The tests that need it will say why it cannot be had.
        with suppress(pytest.skip.Exception, pytest.fail.Exception):
            fetch()
