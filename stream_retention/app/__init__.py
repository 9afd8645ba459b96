"""The jobs: `Tracker`, `analyze`, `check` and the service."""
