import pytest

from app.formats import text


@pytest.fixture
def tiny_blocks(monkeypatch):
    """Puts the ends of blocks inside characters, quotes and samples."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 61)
