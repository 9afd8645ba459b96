"""Facts about web requests that the engine and the middleware share. Plain Python only."""
