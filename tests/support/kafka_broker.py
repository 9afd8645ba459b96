"""A real Apache Kafka on loopback: one KRaft node, with a plain, a TLS and a SASL listener."""

import itertools
import json
import shutil
import subprocess
import tempfile
import time
from base64 import urlsafe_b64encode
from pathlib import Path

import confluent_kafka
import trustme
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from tests.support.availability import fetching, unavailable
from tests.support.processes import free_port, wait_for

VERSION = "4.3.1"
USER, PASSWORD, KEY_PASSWORD = "reader", "sasl-s3cret-4711", "key-s3cret-0815"
# For a short life on a busy machine: one quick compiler, and no threads for the collector.
_FRUGAL = ["-Xms256m", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
_POM = f"""<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>test</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{VERSION}</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version>
    </dependency>
  </dependencies>
</project>"""


def jars():
    if not shutil.which("java"):
        unavailable("Kafka needs Java 17 or newer, and there is no `java` on the PATH")
    with fetching(f"kafka-{VERSION}") as folder:
        if not folder.exists():
            _fetch(folder)
    return folder


def _fetch(folder):
    if not shutil.which("mvn"):
        unavailable("Kafka is fetched with Maven, and there is no `mvn` on the PATH")
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        Path(work, "pom.xml").write_text(_POM)
        command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        command.append(f"-Dmaven.repo.local={work}/repository")
        result = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if result.returncode:
            unavailable(f"Maven could not fetch Kafka {VERSION}: {result.stdout[-500:]}")
        Path(work, "jars").rename(folder)


def _key_pem(certificate, encryption):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption
    )


def _base64(data):
    return urlsafe_b64encode(data).rstrip(b"=").decode()


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self._java = ["java", *_FRUGAL, "-cp", f"{jars()}/*"]
        self._java.append(f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls=file:{folder}/jwks")
        self._ports = {name: free_port() for name in ("PLAINTEXT", "SSL", "SASL_SSL", "CONTROLLER")}
        self.address, self.tls_address, self.sasl_address, _ = (
            f"127.0.0.1:{port}" for port in self._ports.values()
        )
        self._topics = itertools.count()
        self._write_certificates()
        self._write_signing_key()
        self._config = folder / "server.properties"
        self._config.write_text(self._properties())
        scram = f"SCRAM-SHA-512=[name={USER},password={PASSWORD}]"
        arguments = ["format", "--standalone", "-t", "c3RyZWFtLXJldGVudGlvbg", "--add-scram", scram]
        command = [*self._java, "kafka.tools.StorageTool", *arguments, "-c", self._config]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            unavailable(f"Kafka does not run on this Java: {result.stderr[-500:]}")
        self.start()

    def _write_certificates(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        server, client = authority.issue_cert("127.0.0.1"), authority.issue_cert("client.test")
        key = _key_pem(server, serialization.NoEncryption())
        (self.folder / "server.pem").write_bytes(key + server.cert_chain_pems[0].bytes())
        client.cert_chain_pems[0].write_to_path(self.folder / "client.pem")
        locked = serialization.BestAvailableEncryption(KEY_PASSWORD.encode())
        (self.folder / "client.key").write_bytes(_key_pem(client, locked))

    def _write_signing_key(self):
        self._signing_key = rsa.generate_private_key(65537, 2048)
        modulus = _base64(self._signing_key.public_key().public_numbers().n.to_bytes(256))
        key = {"kty": "RSA", "kid": "1", "alg": "RS256", "n": modulus, "e": "AQAB"}
        (self.folder / "jwks").write_text(json.dumps({"keys": [key]}))

    def token(self, seconds=600, audience="kafka"):
        """A signed JWT, which the broker checks as it would an identity provider's."""
        now = int(time.time())
        claims = {"sub": USER, "iss": "tests", "aud": audience, "iat": now, "exp": now + seconds}
        parts = {"alg": "RS256", "kid": "1"}, claims
        text = ".".join(_base64(json.dumps(part).encode()) for part in parts)
        signature = self._signing_key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256())
        return f"{text}.{_base64(signature)}"

    def _properties(self):
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self._ports.items())
        security = "org.apache.kafka.common.security"
        jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config".format
        oauth = "listener.name.sasl_ssl.oauthbearer"
        validator = f"{security}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        return f"""
process.roles=broker,controller
node.id=1
controller.quorum.bootstrap.servers=127.0.0.1:{self._ports["CONTROLLER"]}
controller.listener.names=CONTROLLER
listeners={listeners}
advertised.listeners={listeners}
listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
log.dirs={self.folder}/data
log.retention.ms=-1
log.cleaner.dedupe.buffer.size=8388608
auto.create.topics.enable=false
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
transaction.abort.timed.out.transaction.cleanup.interval.ms=500
ssl.keystore.type=PEM
ssl.keystore.location={self.folder}/server.pem
ssl.truststore.type=PEM
ssl.truststore.location={self.folder}/ca.pem
listener.name.ssl.ssl.client.auth=required
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512,OAUTHBEARER
{jaas("oauthbearer")}={security}.oauthbearer.OAuthBearerLoginModule required;
{oauth}.sasl.server.callback.handler.class={validator}
{oauth}.connections.max.reauth.ms=3600000
sasl.oauthbearer.jwks.endpoint.url=file:{self.folder}/jwks
sasl.oauthbearer.expected.audience=kafka
sasl.oauthbearer.expected.issuer=tests
sasl.oauthbearer.clock.skew.seconds=0
authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
allow.everyone.if.no.acl.found=true
super.users=User:ANONYMOUS
{jaas("plain")}={security}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";
{jaas("scram-sha-512")}={security}.scram.ScramLoginModule required;
"""

    def start(self):
        log_path = self.folder / "broker.log"
        with log_path.open("wb") as log:
            command = [*self._java, "kafka.Kafka", self._config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)

        def has_started():
            assert self.process.poll() is None, log_path.read_text()[-3000:]
            return "Kafka Server started" in log_path.read_text()

        wait_for(has_started, "Kafka")

    def stop(self):
        self.process.terminate()
        self.process.wait(90)

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.address)

    def topic_name(self):
        return f"clicks-{next(self._topics)}"

    def create_topic(self, partitions=1, name=None, config=None):
        name = name or self.topic_name()
        with self.admin() as admin:
            shape = {"num_partitions": partitions, "replication_factor": 1}
            admin.create_topics({name: shape | {"configs": config or {}}}, wait_for_metadata=True)
        return name

    def empty(self, topic, partitions):
        with self.admin() as admin:
            admin.delete_records({TopicPartition(topic, n): -1 for n in range(partitions)})

    def producer(self, **settings):
        defaults = {"linger_ms": 20, "batch_size": 1 << 17}
        return KafkaProducer(bootstrap_servers=self.address, **defaults | settings)

    def send(self, topic, records, partition=None, **settings):
        """`records` are (key, value) pairs of bytes."""
        records = list(records)
        if len(records) > 1000 and not settings:
            self._send_many(topic, records, partition)
            return
        producer, remaining = self.producer(**settings), iter(records)
        while batch := list(itertools.islice(remaining, 20_000)):
            sent = [producer.send(topic, value, key, partition=partition) for key, value in batch]
            producer.flush(60)
            for future in sent:
                future.get(60)
        producer.close(10)

    def _send_many(self, topic, records, partition):
        """Far quicker than kafka-python, and set to choose partitions as that does."""
        producer = confluent_kafka.Producer(
            {
                "bootstrap.servers": self.address,
                "partitioner": "murmur2_random",
                "sticky.partitioning.linger.ms": 0,
                "linger.ms": 20,
                "batch.size": 1 << 17,
                "max.in.flight": 1,  # So a retry changes no order.
                "queue.buffering.max.messages": len(records),
            }
        )
        producer.list_topics(topic, 60)
        errors = []
        place = {} if partition is None else {"partition": partition}
        for key, value in records:
            producer.produce(topic, value, key, on_delivery=lambda e, _: errors.append(e), **place)
        producer.flush(120)
        assert len(errors) == len(records) and not any(errors), set(map(str, errors))
