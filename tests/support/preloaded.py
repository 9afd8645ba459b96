"""Importing this loads the package and its cached kernels, for `tests.support.forking`."""

import gc
import importlib
import pkgutil

import stream_retention
from stream_retention.compiled.building import Kernel

for found in pkgutil.walk_packages(stream_retention.__path__, "stream_retention."):
    if not found.name.endswith("__main__"):
        module = importlib.import_module(found.name)
        for kernel in (each for each in vars(module).values() if isinstance(each, Kernel)):
            for signature, *_ in kernel._cache._cache_file._load_index():
                kernel.compile(signature)
gc.freeze()
