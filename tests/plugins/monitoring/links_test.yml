# For `promtool test rules`: where an alert's link leads, and what it says while the service restarts.
rule_files:
  - ../../../plugins/prometheus/*.rules.yml
evaluation_interval: 15s

tests:
  - name: The service has moved, and is not ready yet
    interval: 1m
    input_series: &moved
      - {series: 'stream_retention_build_info{job="j", instance="old:1"}', values: 1x4 stale}
      - {series: 'stream_retention_build_info{job="j", instance="new:1"}', values: _x6 1x4}
      - {series: 'stream_retention_site_alert{job="j", window="7d", signal="retention_drop"}', values: 1x4 stale}
      - {series: 'stream_retention_site_signal_effect{job="j", window="7d", signal="retention_drop"}', values: 0.4x4 stale}
      - {series: 'stream_retention_alert_info{job="j", window="7d", signal="retention_drop", summary="Since Monday."}', values: 1x4 stale}
      - {series: 'stream_retention_source_up{job="j", instance="other:1"}', values: 0x10}
    alert_rule_test:
      - eval_time: 8m
        alertname: RetentionSiteDrop
        exp_alerts:
          - exp_labels: &drop {job: j, window: 7d, signal: retention_drop, severity: warning, kind: retention, service: stream-retention}
            exp_annotations:
              summary: "The site's returning visitors are 40% below the usual."
              description: "Since Monday."
              runbook: docs/runbook.md#retentionsitedrop
              runbook_url: http://new:1/docs/runbook.md#retentionsitedrop

  - name: The owner has given an address
    interval: 1m
    external_labels: {retention_runbook: "https://wiki.example/runbook"}
    input_series: *moved
    alert_rule_test:
      - eval_time: 8m
        alertname: RetentionSiteDrop
        exp_alerts:
          - exp_labels: *drop
            exp_annotations:
              summary: "The site's returning visitors are 40% below the usual."
              description: "Since Monday."
              runbook: docs/runbook.md#retentionsitedrop
              runbook_url: https://wiki.example/runbook#retentionsitedrop
      - eval_time: 8m
        alertname: RetentionSourceDown
        exp_alerts:
          - exp_labels: {job: j, instance: "other:1", severity: critical, kind: health, service: stream-retention}
            exp_annotations:
              summary: "other:1 has not been able to read its topic or files for 5 minutes."
              runbook: docs/runbook.md#retentionsourcedown
              runbook_url: https://wiki.example/runbook#retentionsourcedown
