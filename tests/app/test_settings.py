from pathlib import Path

import pytest

from app.settings import Settings
from learners import SpecError


def test_the_default_is_loopback_and_flags_override_variables(monkeypatch):
    monkeypatch.setenv("SPARSESTREAM_PORT", "9000")
    monkeypatch.setenv("SPARSESTREAM_PRELOAD", "sdca, pegasos")
    monkeypatch.setenv("SPARSESTREAM_API_KEY", "")
    settings = Settings.read(port=None)
    assert (settings.host, settings.port, settings.api_key) == ("127.0.0.1", 9000, None)
    assert settings.preload == ("sdca", "pegasos")
    assert Settings.read(port=9001).port == 9001


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "models.test", ""])
def test_another_address_needs_a_key_or_no_auth(host):
    with pytest.raises(SpecError, match="--no-auth"):
        Settings.read(host=host)
    assert Settings.read(host=host, no_auth=True).host == Settings.read(host=host, api_key="k").host == host


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ({"api_key": "hunter2", "read_key": "hunter2"}, "read_key"),
        ({"api_key": " "}, "blank"),
        ({"redis_url": "redis://:hunter2@127.0.0.1", "workers": 0}, "workers"),
        ({"wait_replicas": 1}, "--redis-url"),
        ({"max_classes": 1}, "classes"),
        ({"key_prefix": "{a}"}, "key_prefix"),
    ],
)
def test_a_bad_setting_is_named_and_no_secret_is(flags, word):
    with pytest.raises(SpecError, match=word) as refusal:
        Settings.read(**flags)
    assert "hunter2" not in str(refusal.value)


def test_every_setting_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in page] == []
