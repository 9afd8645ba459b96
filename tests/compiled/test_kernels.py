"""What must hold for every kernel: its bounds and its cache."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import NullCache

from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.rules.queries import without_queries
from tests.support.availability import ROOT


def python(*arguments, cwd=ROOT, **env):
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@kernel
def last_byte(text):
    return text.data[text.ends[0] - 1]


@pytest.mark.parametrize("read", [last_byte, HashKey(1, 2).hash_text, without_queries])
def test_the_tests_run_with_bounds_checks_on(read):
    """For indexing, and for both intrinsics."""
    with pytest.raises(IndexError):
        read(Text(np.full(12, ord("/"), np.uint8), np.array([0]), np.array([16])))


def test_a_kernel_inside_others_is_built_once_for_all_constants():
    @kernel
    def add(first, second):
        return first + second

    @kernel
    def outer(number):
        return add(number, 1) + add(2, 3)

    outer._cache = add._cache = NullCache()
    assert (outer(10), len(add._parts), add.signatures) == (16, 1, [])
    assert add(0.5, 1) == 1.5


def test_a_change_in_a_callees_file_retires_the_cached_caller(tmp_path):
    (tmp_path / "caller.py").write_text(
        "from stream_retention.compiled.jit import kernel\nfrom callee import callee\n"
        "@kernel\ndef caller(): return callee()\nprint(caller(), len(caller.stats.cache_hits))"
    )
    results = []
    for value in (1, 1, 20):
        (tmp_path / "callee.py").write_text(
            "from stream_retention.compiled.jit import kernel\n"
            f"@kernel\ndef callee(): return {value}"
        )
        results.append(python("-c", "import caller", cwd=tmp_path))
    assert results == ["1 0\n", "1 1\n", "20 0\n"]


def test_a_constant_from_another_folder_retires_the_kernels_that_can_use_it(tmp_path):
    package = tmp_path / "stream_retention"
    shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "from stream_retention.formats.scan.addresses import client_of\n"
        "from stream_retention.model.likelihood import curve_at\n"
        "print(client_of.__qualname__, curve_at.__qualname__)"
    )
    before = python("-c", code, cwd=tmp_path).split()
    networks = package / "web/networks.py"
    networks.write_text(networks.read_text().replace("MAX_HOPS = 32", "MAX_HOPS = 1"))
    after = python("-c", code, cwd=tmp_path).split()
    assert after[0] != before[0] and after[1] == before[1]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    package = tmp_path / "stream_retention"
    shutil.copytree(ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "compiled/__pycache__"
    blocked.touch()  # A file in the folder's place stops root too.
    code = "from stream_retention.compiled import text; print(text.Text.of_strings(['a']).values())"
    nowhere = {name: str(blocked) for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")}
    assert python("-c", code, cwd=tmp_path, **nowhere) == "[b'a']\n"
    assert not list(tmp_path.rglob("*.nbi"))
