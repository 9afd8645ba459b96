# Add this job to prometheus.yml. Scraping more often than --refit-interval repeats values.
scrape_configs:
  - job_name: stream-retention
    scrape_interval: 15s
    static_configs:
      - targets: ["127.0.0.1:10095"]
