"""A pytest plugin for `make coverage`, which cannot see into compiled code.

Each call of a kernel is first run as plain Python, on copies of its arguments. That result is
thrown away, so tests see what they always see. Where Python is too slow or computes differently,
the attempt ends early, and the lines behind that point count as not reached.
"""

import threading
import types
from collections import Counter
from contextlib import suppress
from functools import cache
from time import monotonic

import numba
import numpy as np
import pytest
from numba.core.extending import _Intrinsic
from numba.core.registry import CPUDispatcher

SECONDS_A_TEST = 0.25  # for each kernel that the test calls
LARGEST_ARRAY = 16 << 20
_run_compiled = CPUDispatcher.__call__
_spent = Counter()
_attempt = threading.local()


class Widening(np.ndarray):
    """Numba computes with 64 bits, whatever an array holds."""

    def __getitem__(self, index):
        if monotonic() > _attempt.deadline:
            raise TimeoutError
        value = super().__getitem__(index)
        return np.int64(value) if isinstance(value, np.integer) else value

    def __setitem__(self, index, value):
        super().__setitem__(index, np.asarray(value).astype(self.dtype))


def _converted(value, convert):
    if isinstance(value, tuple):
        parts = [_converted(each, convert) for each in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    if isinstance(value, np.ndarray):
        return convert(value)
    return np.int64(value) if type(value) is int else value


def _copy(array):
    if array.nbytes > LARGEST_ARRAY:
        raise MemoryError
    return array.copy().view(Widening)


@cache
def _plain(kernel):
    """Its `int` wraps around, as Numba's does."""
    function = kernel.py_func
    return types.FunctionType(function.__code__, function.__globals__ | {"int": np.int64})


def _call_kernel(kernel, *arguments):
    if getattr(_attempt, "deadline", None):
        return _plain(kernel)(*arguments)
    if (left := SECONDS_A_TEST - _spent[kernel]) > 0:
        began = monotonic()
        _attempt.deadline = began + left
        with suppress(Exception), np.errstate(all="ignore"):
            _plain(kernel)(*_converted(arguments, _copy))
        _attempt.deadline = None
        _spent[kernel] += monotonic() - began
    return _run_compiled(kernel, *arguments)


@cache
def _compiled(intrinsic):
    return numba.njit(lambda arguments: intrinsic(*arguments))


def _call_intrinsic(intrinsic, *arguments):
    if "prefetch" in intrinsic.__name__:
        return None
    result = _run_compiled(_compiled(intrinsic), _converted(arguments, np.asarray))
    return np.uint64(result) if intrinsic.__name__ == "_load_word" else np.int64(result)


def pytest_configure():
    CPUDispatcher.__call__, _Intrinsic.__call__ = _call_kernel, _call_intrinsic


@pytest.fixture(autouse=True)
def _time_for_kernels():
    _spent.clear()
