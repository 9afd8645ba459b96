"""One name means one class, and every class says what it is."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# Each framework's module offers its middleware under the same public name.
SHARED_NAMES = {"RetentionMiddleware": ["plugins/asgi.py", "plugins/django.py", "plugins/wsgi.py"]}


@pytest.fixture(scope="module")
def classes():
    """Each class of the package and the plugins, with its file."""
    found = []
    for folder in ("plugins", "stream_retention"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.ClassDef):
                    found.append((path.relative_to(ROOT).as_posix(), node))
    assert found
    return found


def test_no_two_classes_share_a_name(classes):
    files = defaultdict(list)
    for path, node in classes:
        files[node.name.lstrip("_")].append(path)
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == SHARED_NAMES


def test_every_class_has_a_docstring(classes):
    assert [f"{path}: {node.name}" for path, node in classes if not ast.get_docstring(node)] == []
