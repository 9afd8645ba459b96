"""Units, errors, defaults and threads. Plain Python that every stage may use."""
