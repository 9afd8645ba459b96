"""Defaults that the library and the command line share."""

WINDOW = "7d"
SESSION_TIMEOUT = "20m"
LATENESS = "2m"
MIN_VISITS = 11
TOP = 100
