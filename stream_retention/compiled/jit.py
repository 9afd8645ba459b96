"""The one way to declare a Numba kernel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from stream_retention.compiled.building import Kernel
from stream_retention.compiled.caching import enable_caching
from stream_retention.compiled.fingerprint import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",  # Dividing by zero gives infinity, which the model relies on.
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it on disk. It runs without the GIL.

    A kernel allocates nothing: its caller passes the output arrays. That lets Numba leave out
    reference counting.

    A kernel may use kernels and constants from any module of the package. It should
    avoid `:=`, which Numba fails to type.
    """
    # Numba notices changes to the kernel's own file alone. The name is part of its cache key,
    # so the name changes with any source that it can use, and when bounds checks are on.
    checked = "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ += f"_{fingerprint(Path(function.__code__.co_filename))}{checked}"
    compiled = Kernel(function, _OPTIONS)
    enable_caching(compiled)
    return cast(Function, compiled)
