import pytest

from tests.support.reading import read_file


@pytest.fixture
def read_bytes(tmp_path):
    def read_bytes(content, **options):
        (tmp_path / "file").write_bytes(content)
        return read_file(tmp_path / "file", **options)

    return read_bytes
