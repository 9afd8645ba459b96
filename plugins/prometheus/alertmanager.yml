# An example. Merge its inhibit rule into your own configuration.
route:
  receiver: team
  group_by: [job, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h

receivers:
  - name: team
    webhook_configs:
      - url: http://127.0.0.1:9000/alerts

inhibit_rules:
  # While the input is in doubt, so is any change in retention. Two health alerts leave it sound.
  # A third, on the browser check, lasts for two windows, which is too long to miss a real loss.
  - source_matchers:
      - service = stream-retention
      - kind = health
      - alertname !~ RetentionMemoryCap|RetentionCheckpointOld|RetentionBrowserCheckOff
    target_matchers:
      - service = stream-retention
      - kind = retention
    equal: [job]
  # A turnover lowers return visits too, and says more.
  - source_matchers: [service = stream-retention, signal = audience_turnover]
    target_matchers: [service = stream-retention, signal = retention_drop]
    equal: [job, item]
