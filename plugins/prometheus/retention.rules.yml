# The service decides when a signal is on, and keeps it from flapping, so these need no `for`.
# To hear only of larger effects, end an expression with a bar in per cent, like `> 50`.
groups:
  - name: stream-retention.retention
    interval: 15s
    rules:
      - alert: RetentionDrop
        expr: 100 * job_item:stream_retention_alert_effect:max{signal="retention_drop"}
        labels: {severity: warning, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            Return visits to {{ $labels.item }} are {{ printf "%.0f" $value }}% lower
            than {{ $labels.window }} earlier.
          description: &sentence >-
            {{ with printf "stream_retention_alert_info{job=%q,signal=%q,item=%q}"
            $labels.job $labels.signal $labels.item | query }}{{ . | first | label "summary" }}{{ end }}
          runbook: docs/runbook.md#retentiondrop

      - alert: RetentionSiteDrop
        expr: 100 * job:stream_retention_site_alert_effect:max{signal="retention_drop"}
        labels: {severity: critical, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            Return visits across the site are {{ printf "%.0f" $value }}% lower
            than {{ $labels.window }} earlier.
          description: *sentence
          runbook: docs/runbook.md#retentionsitedrop

      - alert: RetentionAudienceTurnover
        expr: 100 * job_item:stream_retention_alert_effect:max{signal="audience_turnover"}
        labels: {severity: warning, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.item }} has {{ printf "%.0f" $value }}% fewer known visitors, though its
            traffic held.
          description: *sentence
          runbook: docs/runbook.md#retentionaudienceturnover

      - alert: RetentionSiteAudienceTurnover
        expr: 100 * job:stream_retention_site_alert_effect:max{signal="audience_turnover"}
        labels: {severity: critical, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            The site has {{ printf "%.0f" $value }}% fewer known visitors, though its traffic held.
          description: *sentence
          runbook: docs/runbook.md#retentionsiteaudienceturnover

      - alert: RetentionOneTimeSurge
        expr: 100 * job_item:stream_retention_alert_effect:max{signal="one_time_surge"}
        labels: {severity: info, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.item }} has {{ printf "%.0f" $value }}% more one-time visitors
            than {{ $labels.window }} earlier.
          description: *sentence
          runbook: docs/runbook.md#retentiononetimesurge

      - alert: RetentionSiteOneTimeSurge
        expr: 100 * job:stream_retention_site_alert_effect:max{signal="one_time_surge"}
        labels: {severity: info, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            The site has {{ printf "%.0f" $value }}% more one-time visitors
            than {{ $labels.window }} earlier.
          description: *sentence
          runbook: docs/runbook.md#retentionsiteonetimesurge

      - alert: RetentionOneTimeOutlier
        expr: 100 * job_item:stream_retention_alert_effect:max{signal="one_time_outlier"}
        labels: {severity: info, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            The one-time share of {{ $labels.item }} is {{ printf "%.0f" $value }} points
            above that of the typical item.
          description: *sentence
          runbook: docs/runbook.md#retentiononetimeoutlier

      - alert: RetentionModelMisfit
        expr: 100 * job_item:stream_retention_alert_effect:max{signal="model_misfit"}
        labels: {severity: info, kind: retention, service: stream-retention}
        annotations:
          summary: >-
            The model misses about {{ printf "%.0f" $value }}% of the repeat use of
            {{ $labels.item }}. Its q and pi may mislead.
          description: *sentence
          runbook: docs/runbook.md#retentionmodelmisfit
