"""Failures that the user can mend. The command line shows their message and no traceback."""


class RunError(Exception):
    """A failure that ends the run. The message says why, and what to do."""


class StateError(RunError, ValueError):
    """A failure to use saved state. The state was left as it is."""
