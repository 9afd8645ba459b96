"""The one way to declare a Numba kernel."""

import hashlib
from collections.abc import Callable
from functools import cache
from os.path import dirname
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from stream_retention.compiled.caching import enable_caching

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",  # Dividing by zero gives infinity, which the model relies on.
    "forceinline": True,  # Passing arrays to a helper costs more than most helpers do.
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@cache
def _digest(folder: str) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(Path(folder).glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:8]


def kernel(function: Function) -> Function:
    """Compile `function` on first use and cache it on disk. It runs without the GIL.

    A kernel allocates nothing: its caller passes the output arrays. That lets Numba leave out
    reference counting.

    A kernel may use kernels and constants from its own folder and from this one only. It should
    avoid `:=`, which Numba fails to type.
    """
    # Numba notices changes to the kernel's own file alone. The name is part of its cache key,
    # so these digests retire the cached code when a callee changes or bounds checks are on.
    own_folder = dirname(function.__code__.co_filename)
    checked = "_checked" if numba.config.BOUNDSCHECK else ""
    function.__qualname__ += f"_{_digest(own_folder)}{_digest(dirname(__file__))}{checked}"
    compiled = numba.njit(function, **_OPTIONS)
    enable_caching(compiled)
    return cast(Function, compiled)
