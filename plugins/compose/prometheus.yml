global:
  scrape_interval: 15s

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
