apiVersion: 1
providers:
  - name: stream-retention
    folder: Retention
    type: file
    options:
      path: /var/lib/grafana/stream-retention  # Put the three JSON files here.
