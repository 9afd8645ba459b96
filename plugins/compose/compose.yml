# A whole installation with a simulated site, in which /docs has lost half of its return visits.
# Outside a clone, set SOURCE to a clone's path or to a git URL. Grafana: http://127.0.0.1:3000
services:
  kafka:
    image: apache/kafka:4.3.1
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --list
      interval: 20s
      timeout: 20s
      retries: 10

  # Each start of the simulator tells the site's whole story again. So each `up` begins with an
  # empty topic, and the service's state does not outlast its container.
  topic:
    image: apache/kafka:4.3.1
    entrypoint: ["sh", "-ec"]
    command:
      - |
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --topic clicks --delete --if-exists
        /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092 --topic clicks --create --partitions 3
    depends_on:
      kafka: {condition: service_healthy}

  service:
    build: &build
      context: ${SOURCE:-../..}
      dockerfile: plugins/compose/Dockerfile
    command: serve --kafka kafka:9092 --topic clicks --state-dir /state --listen 0.0.0.0:10095
    tmpfs: ["/state:mode=1777"]  # For real clicks, make it a volume.
    ports: ["127.0.0.1:10095:10095"]
    depends_on: &after-topic
      topic: {condition: service_completed_successfully}

  simulator:
    build: *build
    command: simulate --kafka kafka:9092 --topic clicks --live --duration 18d --items 6 --visitors 1500 --q 0.85 --pi 0.4 --incident retention_drop=/docs
    depends_on: *after-topic

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus:/etc/prometheus/rules:ro
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command: --config.file=/etc/alertmanager/alertmanager.yml --storage.path=/alertmanager --cluster.listen-address=
    volumes:
      - ../prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - ../prometheus/slack.tmpl:/etc/alertmanager/slack.tmpl:ro
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/stream-retention/overview.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana:/var/lib/grafana/stream-retention:ro
    ports: ["127.0.0.1:3000:3000"]
