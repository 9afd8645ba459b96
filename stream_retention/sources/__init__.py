"""Live input: Kafka, followed files, listeners and the demo's traffic."""
