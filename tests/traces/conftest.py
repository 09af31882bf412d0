import pytest


@pytest.fixture
def write(tmp_path):
    """Gives `write(content)`, which saves text, lines or bytes and returns the path."""

    def save(content, name="trace.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
