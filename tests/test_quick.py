"""`make check` starts no process, however a test goes about it."""

import os
import subprocess
import sys

from tests.support.availability import ROOT

TESTS = """
import multiprocessing, os, subprocess, pytest

@pytest.fixture(scope="session")
def server(): subprocess.run(["true"])
@pytest.fixture
def broker(): pass

def test_plain(): pass
def test_subprocess(): subprocess.run(["true"])
def test_fixture(server): pass
def test_system(): os.system("true")
def test_spawn(): multiprocessing.get_context("spawn").Process().start()
def test_broker(broker): pass
@pytest.mark.slow
def test_sweep(): pass
"""


def test_only_a_test_without_a_process_runs(tmp_path):
    (tmp_path / "test_some.py").write_text(TESTS)
    command = [sys.executable, "-m", "pytest", "-p", "tests.support.quick"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    output = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert "1 passed, 4 skipped, 2 deselected" in output
