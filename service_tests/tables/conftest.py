import pytest

from conformald.tables import ReadOptions, TableLimits, read_file


@pytest.fixture
def write(tmp_path):
    """Saves content under a name that says nothing of its format."""

    def write(content):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    def read(content, target="price", limits=None, **options):
        return read_file(write(content), target, ReadOptions(**options), limits or TableLimits())

    return read
