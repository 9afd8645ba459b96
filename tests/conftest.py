import itertools
import os

import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import Service

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

for variable in [name for name in os.environ if name.startswith("STREAM_RETENTION_")]:
    del os.environ[variable]


@pytest.fixture
def start(tmp_path):
    """Starts `serve` or `demo`, and ends what a test leaves running."""
    services, numbers = [], itertools.count()

    def start(*arguments, **options):
        services.append(Service(arguments, tmp_path / f"service-{next(numbers)}.log", **options))
        return services[-1]

    yield start
    for service in services:
        service.kill()
