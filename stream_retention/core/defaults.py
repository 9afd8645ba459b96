"""Defaults that the library and the command line share."""

WINDOW = "7d"
SESSION_TIMEOUT = "20m"
LATENESS = "2m"
MIN_VISITS = 11
TOP = 100
MAX_VISITORS = 250_000
MAX_ITEMS = 100_000
MAX_MEMORY = "1GiB"
ROBOT_RATE = 180  # Under half of 400, so 400 pages are caught wherever a minute begins.
HIGHEST_CENSORING = 1000  # A censored fit takes time in proportion to it.
