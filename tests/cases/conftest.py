import pytest

from rabiesjax.cases import read_cases


@pytest.fixture
def save(tmp_path):
    """Write text (with "|" for line ends) or bytes to a file."""

    def write(content, name="cases.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.replace("|", "\n").encode())
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: read_cases(save(content), **options)
