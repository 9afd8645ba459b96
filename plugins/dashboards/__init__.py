"""Generates plugins/grafana/*.json, with `make dashboards`. It is not installed."""
