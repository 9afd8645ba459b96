# Whether the retention figures can be believed. The bars suit a site with a visit every few minutes.
# `runbook_url` leads to the service's own copy of the runbook, unless the external label
# `retention_runbook` gives another address. See scrape.yml.
groups:
  - name: stream-retention.health
    interval: 15s
    rules:
      - alert: RetentionTargetAbsent
        expr: up{job="stream-retention"} == 0 or absent(up{job="stream-retention"})
        for: 5m
        labels: {severity: critical, kind: health, service: stream-retention}
        annotations:
          summary: >-
            Prometheus has not reached {{ or $labels.instance $labels.job }} for 5 minutes.
          # A service that is down cannot show its runbook, so the first steps stand here.
          description: >-
            See whether the service runs, and read its log, which names what refuses a start.
            If it runs, check the scrape job and --listen: by default it listens only on loopback.
          runbook: docs/runbook.md#retentiontargetabsent
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" (or $labels.instance "127.0.0.1:10095")) }}#retentiontargetabsent

      - alert: RetentionSourceDown
        expr: stream_retention_source_up == 0
        for: 5m
        labels: {severity: critical, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} has not been able to read its topic or files for 5 minutes.
          runbook: docs/runbook.md#retentionsourcedown
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionsourcedown

      - alert: RetentionInputStalled
        expr: time() - stream_retention_last_event_timestamp_seconds > 3600
        for: 5m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            The newest event at {{ $labels.instance }} is {{ $value | humanizeDuration }} old.
          runbook: docs/runbook.md#retentioninputstalled
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentioninputstalled

      - alert: RetentionLag
        expr: sum by (job, instance) (stream_retention_consumer_lag) > 100000
        for: 15m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} is {{ $value | humanize }} records behind its topic.
          runbook: docs/runbook.md#retentionlag
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionlag

      - alert: RetentionFileLag
        expr: stream_retention_file_lag_bytes > 100 * 1024 ^ 2
        for: 15m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} is {{ $value | humanize1024 }}B behind its files.
          runbook: docs/runbook.md#retentionfilelag
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionfilelag

      - alert: RetentionRejectedLines
        expr: |
          100 * job:stream_retention_events_unreadable:rate15m
            / (job:stream_retention_events_read:rate15m > 0.02) > 10
        for: 15m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ printf "%.0f" $value }}% of the events cannot be read or have a wrong time.
          runbook: docs/runbook.md#retentionrejectedlines
          runbook_url: >-
            {{ with $externalLabels.retention_runbook }}{{ . }}{{ else }}{{ range printf
            "job:stream_retention_instance:top1{job=%q}" $labels.job | query
            }}http://{{ .Labels.instance }}/docs/runbook.md{{ end }}{{ end }}#retentionrejectedlines

      - alert: RetentionVisitorsCollapsing
        expr: 100 * stream_retention_top_visitor_ratio > 20
        for: 5m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            One visitor made {{ printf "%.0f" $value }}% of the recent events at {{ $labels.instance }}.
          runbook: docs/runbook.md#retentionvisitorscollapsing
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionvisitorscollapsing

      - alert: RetentionMemoryCap
        expr: |
          100 * max_over_time(stream_retention_memory_bytes[1h])
            / stream_retention_memory_limit_bytes > 80
        for: 15m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            The counts at {{ $labels.instance }} took {{ printf "%.0f" $value }}% of --max-memory.
            At 85% visitors are sampled.
          runbook: docs/runbook.md#retentionmemorycap
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionmemorycap

      - alert: RetentionBrowserCheckOff
        expr: stream_retention_browser_check{status="over_limit"} == 1
        for: 5m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} had too many visitors to remember their signs of a browser,
            so robots that pose as browsers count as people.
          runbook: docs/runbook.md#retentionbrowsercheckoff
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionbrowsercheckoff

      - alert: RetentionCheckpointOld
        expr: |
          time() - stream_retention_last_checkpoint_timestamp_seconds > 900
            or time() - process_start_time_seconds > 900
              and stream_retention_checkpoint_failing == 1
              unless stream_retention_last_checkpoint_timestamp_seconds
        for: 5m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} has saved no checkpoint for {{ $value | humanizeDuration }}.
          runbook: docs/runbook.md#retentioncheckpointold
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentioncheckpointold

      # The last two are for a group. A single process has no such metrics.
      - alert: RetentionPartitionsMissing
        expr: stream_retention_partitions - stream_retention_partitions_merged > 0
        for: 5m
        labels: {severity: warning, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ $labels.instance }} has no current counts for {{ $value }} of its partitions.
          runbook: docs/runbook.md#retentionpartitionsmissing
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionpartitionsmissing

      - alert: RetentionVisitorsSplit
        expr: 100 * stream_retention_split_visitors_ratio > 2
        for: 5m
        labels: {severity: critical, kind: health, service: stream-retention}
        annotations:
          summary: >-
            {{ printf "%.0f" $value }}% of the returning visitors are in several partitions.
          runbook: docs/runbook.md#retentionvisitorssplit
          runbook_url: >-
            {{ or $externalLabels.retention_runbook
            (printf "http://%s/docs/runbook.md" $labels.instance) }}#retentionvisitorssplit
