# Add these parts to prometheus.yml, with the rule files beside it.
# Scraping more often than --refit-interval repeats values.

# Alerts link to the runbook at http://TARGET/docs/runbook.md. If that does not open for those who
# read them, as with a target on loopback or with TLS, give an address that does:
# global:
#   external_labels:
#     retention_runbook: https://retention.example.com/docs/runbook.md

rule_files:
  - "*.rules.yml"

scrape_configs:
  - job_name: stream-retention
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:10095"]
