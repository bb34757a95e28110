import pytest

from tests.app.serving import Remote


@pytest.fixture
def pair(start_app):
    """The model `m`, which does not exist yet, through a process that learns and through a replica."""
    return Remote(start_app()), Remote(start_app(predict_only=True))
