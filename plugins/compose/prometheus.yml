global:
  scrape_interval: 15s
  external_labels:
    # A browser does not know the name `service`.
    retention_runbook: http://127.0.0.1:10095/docs/runbook.md

rule_files:
  - rules/*.rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: stream-retention
    static_configs:
      - targets: ["service:10095"]
