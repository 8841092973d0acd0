import pytest

from sdrcoop.routing import GainFileOptions, read_gains


@pytest.fixture
def write(tmp_path):
    def write_file(content):
        path = tmp_path / "gains"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(write):
    return lambda content, **options: read_gains(write(content), GainFileOptions(**options))
