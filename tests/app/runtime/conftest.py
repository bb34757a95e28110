import pytest

from app.runtime.state import ModelState


@pytest.fixture
def key(prefix):
    """The name of one of the keys of the model `m`."""
    return lambda part: f"{prefix}:{{m}}:{part}"


@pytest.fixture
def loads(monkeypatch):
    """Gains an item whenever an app of this process loads a model."""
    seen, restore = [], ModelState.restore
    monkeypatch.setattr(ModelState, "restore", lambda state: seen.append(1) or restore(state))
    return seen
