"""Several processes that share a topic as a consumer group. See docs/group-protocol.md."""
