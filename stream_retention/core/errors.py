"""Failures that the user can mend. The command line shows their message and no traceback."""


class RunError(Exception):
    """The run cannot go on. The message says why, and what to do."""


class StateError(RunError, ValueError):
    """Saved state cannot be used. It was left as it is."""
