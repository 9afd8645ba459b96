"""Where snapshots go: metrics, HTTP and reports."""
