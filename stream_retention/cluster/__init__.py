"""Several processes that share a topic through a consumer group. docs/scaling.md has the design."""
