"""Formats that are detected by themselves. Each module here lists its own in `FORMATS`."""
