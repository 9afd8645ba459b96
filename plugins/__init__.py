"""What goes into other systems. Nothing here imports numba or numpy.

Public are `flush`, `stats`, and `RetentionMiddleware` in `wsgi`, `asgi` and `django`.
"""

from .core.outbox import flush, stats

__all__ = ["flush", "stats"]
