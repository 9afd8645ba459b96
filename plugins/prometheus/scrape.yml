# Add these parts to prometheus.yml, with the rule files beside it.
# Scraping more often than --refit-interval repeats values.
rule_files:
  - "*.rules.yml"

scrape_configs:
  - job_name: stream-retention
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:10095"]
