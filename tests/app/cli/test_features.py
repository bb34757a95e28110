import json
import re
import signal
import subprocess
from types import SimpleNamespace

import pytest

from benchmarks.servers import SPARSESTREAM, clean_environment, wait_for
from tests.app.watching import make, teach

HOSTILE, SHOWN = "[red]\x1b]0;x\u2028", r"[red]\x1b]0;x\u2028"


@pytest.fixture
def watch(tmp_path):
    """Starts `features --watch`, with both of its outputs in one file."""
    started, output = [], tmp_path / "output"

    def watch(service, *arguments, terminal=False):
        environment = clean_environment({}) | {
            "TTY_COMPATIBLE": str(int(terminal)),
            "TERM": "xterm",
            "COLUMNS": "120",
        }
        with output.open("w") as file:
            command = [SPARSESTREAM, "features", "--watch", "--url", service.url, *arguments]
            started.append(subprocess.Popen(command, stdout=file, stderr=file, env=environment))
        return SimpleNamespace(
            process=started[-1],
            text=output.read_text,
            shows=lambda text: wait_for(lambda: text in output.read_text(errors="replace")),
        )

    yield watch
    for process in started:
        process.kill()
        process.wait()


def test_the_active_set_is_listed_with_names_made_safe(command, client, name):
    make(client, name)
    samples = [{"x": {HOSTILE: i % 2, "late": i == 299}, "y": i % 2} for i in range(300)]
    client.post(f"/v1/models/{name}/update", json={"samples": samples})
    summary, _, header, row, _, unused = command("features", name).out.splitlines()
    assert summary.startswith(f"{name}: 1 of 2 features active after 300 samples")
    assert header.split()[:3] == ["feature", "group", "importance"]
    assert row.split()[0] == SHOWN
    assert unused == "Unused fields (1): late"
    assert command("features", name, "--json").json() == client.get(f"/v1/models/{name}/sparsity").json()
    assert "No active feature has 'late' in its name" in command("features", name, "--search", "late").out


@pytest.mark.parametrize("options", [(), ("--watch",)])
def test_an_unknown_model_is_named(command, name, options):
    assert name in command("features", name, *options, fails=True).err


def test_the_live_screen_follows_an_untrained_model_until_it_is_deleted(watch, service, client, name):
    make(client, name)
    screen = watch(service, name, terminal=True)
    screen.shows("0 of 0 features active")
    teach(client, name, HOSTILE)
    screen.shows(f"+{SHOWN}")
    assert "importance" in screen.text()
    assert "\x1b]" not in screen.text()
    client.delete(f"/v1/models/{name}")
    assert screen.process.wait(60) == 1
    assert "was deleted" in screen.text()


def test_a_pipe_gets_a_line_for_each_change(watch, service, client, name):
    make(client, name)
    lines = watch(service, name)
    lines.shows("0 of 0 features active")
    teach(client, name, HOSTILE)
    lines.shows("after 300 samples")
    assert f"  +{SHOWN}\n" in lines.text()
    lines.process.send_signal(signal.SIGINT)
    assert lines.process.wait(60) == 0


def test_json_lines_miss_and_repeat_nothing_across_a_restart(watch, start_service):
    service = start_service()
    make(service.client, "m")
    lines = watch(service, "m", "--json")
    lines.shows('"metrics"')
    teach(service.client, "m", "first")
    service.kill()
    lines.shows("the connection is lost")
    service.start()
    teach(service.client, "m", HOSTILE)
    lines.shows('"version": 2')
    events = [json.loads(line) for line in lines.text().split("\n")[:-1] if not line.startswith("warning")]
    changes = [event for event in events if event.pop("event") == "selection"]
    assert changes == service.client.get("/v1/models/m/sparsity/history").json()["events"]


def test_rules_are_sentences_and_fields_are_curves(command, client, name):
    make(client, name, learner="rules", task="regression")
    rows = [
        {"size": i % 10, "plan": "abc"[i % 3], "time": f"2025-01-{1 + i % 29:02}T{i * 7 % 23:02}:00"}
        for i in range(1500)
    ]
    targets = [8 * (x["size"] > 4 and x["plan"] == "a") + 2 * (x["time"][11:] < "06") for x in rows]
    samples = [{"x": x, "y": y} for x, y in zip(rows, targets, strict=True)]
    client.post(f"/v1/models/{name}/update", json={"samples": samples})
    lines = [" ".join(line.split()) for line in command("features", name).out.splitlines()]
    assert lines[0].startswith(f"{name}: 2 terms active")
    assert re.fullmatch(r"\+(7.99|8.00) 16.\d% .* plan = a and size > 4", lines[3])
    assert re.fullmatch(r"\+2.00 26.\d% .* hour\(time\) < 6", lines[4])
    assert re.fullmatch(r"plan -1.3\d to \+2.6\d a \+2.6\d, others -1.3\d", lines[7])
    assert lines[8].endswith("▁" * 11 + "█" * 13 + " 0 to 9")
    assert lines[9].endswith("█" * 6 + "▁" * 18 + " 0 to 23")
