import json
import sys
from itertools import count
from typing import NamedTuple

import pytest

from app.cli.main import main


class Output(NamedTuple):
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


@pytest.fixture
def command(service, monkeypatch, capsys):
    """Runs a client command in this process, against the shared service."""
    monkeypatch.setenv("SPARSESTREAM_URL", service.url)
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    for key in ("SPARSESTREAM_API_KEY", "SPARSESTREAM_READ_KEY"):
        monkeypatch.delenv(key, raising=False)

    def run(*arguments, fails=False):
        monkeypatch.setattr(sys, "argv", ["sparsestream", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        assert bool(ending.value.code) == fails, ending.value.code
        return Output(out, err + str(ending.value.code or ""))

    return run


@pytest.fixture
def file(tmp_path):
    """Writes a file without a suffix, and returns its path."""
    numbers = count()

    def write(content):
        path = tmp_path / str(next(numbers))
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write
