"""How large and how deep a record may be."""

MAX_RECORD_BYTES = 256 * 1024
MAX_BATCH_BYTES = 16 << 20  # of a record that holds many events
MAX_JSON_DEPTH = 64
MAX_WRAPPERS = 4  # prefixes and envelopes around one event
