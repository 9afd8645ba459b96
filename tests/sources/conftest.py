import sys

import pytest

# As if a release of the client no longer looked up the class that the hook replaces.
WITHOUT_HOOK = """
from kafka.consumer.fetcher import Fetcher
from stream_retention.cli.main import main
parse = Fetcher._parse_fetched_data
Fetcher._parse_fetched_data = lambda self, fetch: parse(self, fetch)
main()
"""


@pytest.fixture(params=["raw batches", "poll"])
def serve_either_way(request, serve):
    is_slow, services = request.param == "poll", []

    def serve_this_way(*arguments):
        options = {"command": [sys.executable, "-c", WITHOUT_HOOK]} if is_slow else {}
        services.append(serve(*arguments, **options))
        return services[-1]

    yield serve_this_way
    assert all(("reading Kafka slowly" in each.log) == is_slow for each in services)
