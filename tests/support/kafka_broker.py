"""A real Apache Kafka on loopback: one KRaft node, with a plain, a TLS and a SASL listener."""

import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path

import trustme
from cryptography.hazmat.primitives import serialization
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition

from tests.support.availability import fetching, unavailable
from tests.support.processes import free_port, wait_for

VERSION = "4.3.1"
USER, PASSWORD, KEY_PASSWORD = "reader", "sasl-s3cret-4711", "key-s3cret-0815"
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


def _jars():
    if not shutil.which("java"):
        unavailable("Kafka needs Java 17 or newer, and there is no `java` on the PATH")
    with fetching(f"kafka-{VERSION}") as jars:
        if not jars.exists():
            _fetch(jars)
    return jars


def _fetch(jars):
    if not shutil.which("mvn"):
        unavailable("Kafka is fetched with Maven, and there is no `mvn` on the PATH")
    with tempfile.TemporaryDirectory(dir=jars.parent) as work:
        Path(work, "pom.xml").write_text(_POM)
        command = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=jars"]
        command.append(f"-Dmaven.repo.local={work}/repository")
        result = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if result.returncode:
            unavailable(f"Maven could not fetch Kafka {VERSION}: {result.stdout[-500:]}")
        Path(work, "jars").rename(jars)


def _key_pem(certificate, encryption):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption
    )


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self._java = ["java", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-cp", f"{_jars()}/*"]
        self._ports = {name: free_port() for name in ("PLAINTEXT", "SSL", "SASL_SSL", "CONTROLLER")}
        self.address, self.tls_address, self.sasl_address, _ = (
            f"127.0.0.1:{port}" for port in self._ports.values()
        )
        self._topics = itertools.count()
        self._write_certificates()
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

    def _properties(self):
        listeners = ",".join(f"{name}://127.0.0.1:{port}" for name, port in self._ports.items())
        security = "org.apache.kafka.common.security"
        jaas = "listener.name.sasl_ssl.{}.sasl.jaas.config".format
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
sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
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
        producer, remaining = self.producer(**settings), iter(records)
        while batch := list(itertools.islice(remaining, 20_000)):
            sent = [producer.send(topic, value, key, partition=partition) for key, value in batch]
            producer.flush(60)
            for future in sent:
                future.get(60)
        producer.close(10)
