"""From counts and fits to alerts. docs/alerts.md has the method."""
