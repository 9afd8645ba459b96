import pytest

from tests.support.kafka_broker import Broker


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("kafka"))
    yield broker
    broker.process.kill()
    broker.process.wait()


@pytest.fixture
def serve(broker, start):
    def serve(topic, *arguments, address=None, **options):
        source = ["--kafka", address or broker.address, "--topic", topic, "--group", topic]
        return start("serve", *source, "--refit-interval", "200ms", *arguments, **options)

    return serve
