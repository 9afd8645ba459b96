"""The cache of compiled code: damaged, unwritable, and filled ahead of time."""

import os
import shutil
import subprocess
import sys
import threading

import numba
import pytest

from stream_retention.compiled import caching
from stream_retention.compiled.jit import kernel
from tests.support.events import record, simulated_events
from tests.support.processes import run


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Each call is a new start. Gives whether the kernel came from a cache."""
    source = tmp_path / "module.py"
    source.write_text("def answer():\n    return 42\n")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    caching._warn_unsaved.cache_clear()

    def run_kernel():
        names = {"__name__": __name__}
        exec(compile(source.read_text(), source, "exec"), names)
        compiled = kernel(names["answer"])
        assert compiled() == 42
        return bool(compiled.stats.cache_hits)

    return run_kernel


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_compiled_anew(run_kernel, tmp_path, suffix):
    assert [run_kernel(), run_kernel()] == [False, True]
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    whole = path.read_bytes()
    for damaged in (b"", whole[:-40], whole[:100] + bytes(80) + whole[180:]):
        path.write_bytes(damaged)
        assert [run_kernel(), run_kernel()] == [False, True]


def test_a_failed_write_is_a_warning(run_kernel, monkeypatch, caplog):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert not run_kernel()
    assert "No space left" in caplog.text and "stream-retention compile" in caplog.text


def test_a_read_only_installation_uses_its_cache_or_says_how_to_get_one(
    run_kernel, monkeypatch, tmp_path, caplog
):
    def read_only(*_, **__):
        raise OSError(30, "Read-only file system")

    assert not run_kernel()
    monkeypatch.setattr("tempfile.TemporaryFile", read_only)  # how Numba tries a folder
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert run_kernel() and "NUMBA_CACHE_DIR" not in caplog.text
    shutil.rmtree(tmp_path / "__pycache__")
    assert not run_kernel() and "NUMBA_CACHE_DIR" in caplog.text


# With this, each Python process notes the kernels that it calls, but not those inside them.
TRACING = """
import os
from numba.core.dispatcher import Dispatcher
compile_for = Dispatcher._compile_for_args
def noting(kernel, *values):
    with open(os.environ["KERNELS"], "a") as file:
        print(kernel.__qualname__, *map(kernel.typeof_pyval, values), file=file)
    return compile_for(kernel, *values)
Dispatcher._compile_for_args = noting
"""


def test_compile_covers_what_a_service_on_kafka_needs(broker, serve, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(TRACING)
    compiled, needed = (tmp_path / name for name in ("compiled", "needed"))
    tracing = {"PYTHONPATH": str(tmp_path), "STREAM_RETENTION_GROUP": "not for compile"}
    events, topic = simulated_events(0, days=16, items=4, visitors=300), broker.create_topic(2)
    service = serve(
        topic, "--state-dir", tmp_path / "state", env=tracing | {"KERNELS": str(needed)}
    )
    result = run("compile", env=tracing | {"KERNELS": str(compiled)})
    assert result.returncode == 0, result.stderr
    for part in (events[:-20], events[-20:]):
        broker.send(topic, (record(*event) for event in part))
        service.having_read(events.index(part[-1]) + 1)
    service.stop()
    kernels = set(needed.read_text().splitlines())
    assert len(kernels) > 10 and not kernels - set(compiled.read_text().splitlines())


@pytest.mark.parametrize(("has_loaded", "helpers"), [(False, 1), (True, 0)])
def test_only_a_start_without_any_cache_gets_a_helper(run_kernel, monkeypatch, has_loaded, helpers):
    started = []
    monkeypatch.setattr(caching, "start_helper", lambda: started.append(True))
    monkeypatch.setattr(caching, "_first_miss", threading.Lock())
    monkeypatch.setattr(caching, "_has_loaded", threading.Event())
    if has_loaded:
        caching._has_loaded.set()
    assert [run_kernel(), run_kernel(), len(started)] == [False, True, helpers]


def test_the_helper_compiles_what_analyze_needs(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(TRACING)
    helped, needed = (
        {"PYTHONPATH": str(tmp_path), "KERNELS": str(tmp_path / name)} for name in ("a", "b")
    )
    command = [sys.executable, "-m", "stream_retention.app.warm_up"]
    subprocess.run(command, env=os.environ | helped, check=True)
    run("analyze", "-", stdin=run("simulate", "--format", "combined").stdout.encode(), env=needed)
    both = set.intersection(*({*(tmp_path / x).read_text().splitlines()} for x in ("a", "b")))
    for name in ("look_up", "identify", "classify", "_fit_run"):
        assert any(each.startswith(f"{name}_") for each in both), name
