import json
import logging
import sys

from app.logs import log_config

FORGERY = "a\n2030-01-01 ERROR forged \x1b[2J\u2028"


def formatted(log_format, message, *arguments, exc_info=None, **extra):
    formatter = log_config(log_format, "info")["formatters"]["line"]["()"]()
    logger = logging.getLogger("sparsestream.test")
    return formatter.format(
        logger.makeRecord(logger.name, logging.WARNING, "", 0, message, arguments, exc_info, extra=extra)
    )


def test_json_has_the_message_and_its_fields_on_one_line():
    line = formatted("json", "saw %s", FORGERY, model="churn", level="debug")
    assert line.isprintable()
    entry = json.loads(line)
    assert (entry["message"], entry["model"], entry["level"]) == (f"saw {FORGERY}", "churn", "warning")
    assert entry["time"].endswith("Z")


def test_json_holds_a_traceback():
    try:
        raise ValueError("why")
    except ValueError:
        line = formatted("json", "failed", exc_info=sys.exc_info())
    assert json.loads(line)["exception"].endswith("ValueError: why")


def test_text_escapes_what_could_forge_a_line():
    line = formatted("text", "saw %s", FORGERY, model="churn")
    assert line.endswith(r"WARNING saw a\n2030-01-01 ERROR forged \x1b[2J\u2028 model=churn")


def test_every_line_of_a_server_is_json_when_asked(start_service):
    service = start_service(log_format="json")
    service.client.put("/v1/models/m", json={}).raise_for_status()
    service.stop()
    entries = [json.loads(line) for line in service.log().splitlines()]
    assert entries
    assert all({"time", "level", "logger", "pid", "message"} <= entry.keys() for entry in entries)
