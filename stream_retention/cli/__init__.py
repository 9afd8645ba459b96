"""The command line: one module per command. Commands import the engine only when run."""
