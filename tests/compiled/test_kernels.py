"""What must hold for every kernel: its bounds and its cache."""

import os
import shutil
import subprocess
import sys

from tests.support.availability import ROOT

OVERRUNS = """
import numpy as np, pytest
from stream_retention.compiled.hashing import HashKey
from stream_retention.compiled.text import Text
from stream_retention.rules.queries import without_queries
too_long = Text(np.full(12, ord("/"), np.uint8), np.array([0]), np.array([16]))
for read in (Text.stripped, HashKey(1, 2).hash_text, without_queries):
    with pytest.raises(IndexError):
        read(too_long)
"""


def python(*arguments, cwd=ROOT, **env):
    command = [sys.executable, *arguments]
    result = subprocess.run(command, cwd=cwd, env=os.environ | env, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_the_kernels_pass_with_bounds_checks_on(tmp_path):
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    python("-c", OVERRUNS, **checked)  # The checks are on, for indexing and for both intrinsics.
    suites = [
        "tests/model/test_fit.py",
        "tests/model/test_family.py::test_censored_intervals_cover",
        "tests/model/test_tails.py",
        "tests/compiled/test_primitives.py",
        "tests/compiled/test_value_cache.py",
        "tests/sketch",
        "tests/engine",
        "tests/app/test_tracker.py",
        "tests/rules",
        "tests/sources/test_kafka_batches.py",
        "tests/formats",
        "tests/signals/test_comparison.py",
    ]
    python("-m", "pytest", "-q", "-p", "no:cacheprovider", *suites, "-k", "not resident", **checked)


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
