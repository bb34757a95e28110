"""Runs the examples in the README and the docs against a live server.

Each page gets an empty folder and a server without models. Its `sh` and `python` fences run in order, with
`localhost:8000` replaced by that server, and its `json` fences must parse. On the line before a fence,
`<!-- not run: REASON -->` exempts it, and `<!-- fails -->` says that it must end in an error.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import pytest

from benchmarks.servers import Service, clean_environment

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(
    r"^(?: *<!-- (?P<marker>.*) -->\n)? *```(?P<language>\w*)\n(?P<code>(?s:.*?))^ *```$", re.M
)
ADDRESS = re.compile(r"(?:localhost|127\.0\.0\.1):8000")
# An example under another name for its language would go untested.
LANGUAGES = {"sh", "python", "json", "text", "yaml", "toml", "csv", "mermaid", "nginx"}


class Example(NamedTuple):
    line: int
    language: str
    code: str
    marker: str


def examples(text):
    return [
        Example(
            text.count("\n", 0, found.start("code")),
            found["language"],
            dedent(found["code"]),
            found["marker"] or "",
        )
        for found in FENCE.finditer(text)
    ]


def run_page(text, url, folder, monkeypatch):
    environment = clean_environment({"url": url})
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    environment["no_proxy"] = "127.0.0.1"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.chdir(folder)
    namespace = {"__name__": "example"}
    for line, language, code, marker in examples(ADDRESS.sub(url.removeprefix("http://"), text)):
        assert language in LANGUAGES, f"line {line}: name the fence's language, one of {sorted(LANGUAGES)}"
        if re.fullmatch(r"not run: .+", marker):
            continue
        assert marker in ("", "fails"), f"line {line}: unknown marker"
        if language == "json":
            json.loads(code)
        elif language == "python":
            exec(compile("\n" * line + code, "<page>", "exec"), namespace)
        elif language == "sh":
            script = f'curl() {{ command curl --fail-with-body --no-progress-meter "$@"; }}\n{code}'
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", script],
                env=environment,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=300,
            )
            failed = done.returncode != 0
            assert failed == (marker == "fails"), f"line {line}:\n{code}\n{done.stdout}\n{done.stderr}"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = Service(tmp_path_factory.mktemp("docs"))
    try:
        server.start()
        yield server
    finally:
        server.close()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, server, tmp_path, monkeypatch):
    for model in server.client.get("/v1/models").json()["models"]:
        server.client.delete(f"/v1/models/{model['name']}").raise_for_status()
    text = page.read_text("utf-8")
    assert 2 * len(examples(text)) == len(re.findall(r"^ *```", text, re.M)), "a fence was not recognised"
    run_page(text, server.url, tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "page",
    [
        "```sh\ncurl localhost:8000/v1/models/absent | cat\n```\n",
        "<!-- fails -->\n```sh\ntrue\n```\n",
        "```python\nassert False\n```\n",
        "```bash\ntrue\n```\n",
    ],
)
def test_a_wrong_example_is_caught(page, server, tmp_path, monkeypatch):
    with pytest.raises(AssertionError):
        run_page(page, server.url, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", FENCE.sub("", page.read_text("utf-8"))
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
