"""`sparsestream features --watch`: a live screen in a terminal, and a line for each event in a pipe."""

import json
import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from app.cli.client import Client, CommandError, ServiceError, model_path
from app.cli.feature_text import FEATURE_HEADER, change_parts, feature_row, summary
from app.cli.quality import NAMES, beside_baseline, figure, quality_of
from app.cli.terminal import printable, warn

_Event = tuple[str, dict[str, Any]]

_CHANGES_SHOWN = 5
_LINES_AROUND_TABLE = _CHANGES_SHOWN + 12
_BARS = "▁▂▃▄▅▆▇█"


def watch_model(client: Client, model: str, search: str, limit: int, as_json: bool) -> None:
    console = Console()
    # This names a wrong address, key or model at once, where the stream would keep trying.
    client.json("GET", model_path(model))
    with suppress(KeyboardInterrupt):
        if as_json:
            for kind, data in _follow(client, model):
                print(json.dumps({"event": kind, **data}), flush=True)
        elif console.is_terminal and not console.is_dumb_terminal:
            _show_screen(console, client, model, search, limit)
        else:
            _print_lines(client, model)


def _follow(client: Client, model: str, since: int | None = None) -> Iterator[_Event]:
    """The model's events without end, however long the service is away."""
    for event in client.model(model).events(since=since, retry_seconds=math.inf):
        if event.kind == "lost":
            warn("the connection is lost; trying again")
        elif event.kind != "deleted":
            yield event.kind, event.data
    raise CommandError(f"the model {model!r} was deleted")


def _print_lines(client: Client, model: str) -> None:
    changed = True
    codes: list[str] = []
    for kind, data in _follow(client, model):
        if kind == "selection":
            print("".join(change_parts(data)), flush=True)
            changed = True
        elif kind == "metrics":
            health = _health(client, model)
            if changed or codes != [concern["code"] for concern in health]:
                print(f"{summary(model, data)}, recent {beside_baseline(**quality_of(data))}", flush=True)
            for concern in health:
                if concern["code"] not in codes:
                    print(f"health: {printable(concern['detail'])}", flush=True)
            changed, codes = False, [concern["code"] for concern in health]


def _health(client: Client, model: str) -> list[dict[str, str]]:
    """If the server has just gone, or the model, the event stream says so next."""
    with suppress(ServiceError):
        return list(client.json("GET", model_path(model)).get("health", ()))
    return []


def _show_screen(console: Console, client: Client, model: str, search: str, limit: int) -> None:
    changes: deque[dict[str, Any]] = deque(maxlen=_CHANGES_SHOWN)
    points: deque[dict[str, Any]] = deque(maxlen=400)
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        for kind, data in _follow(client, model, since=0):
            if kind == "reset":
                changes.clear()
                points.clear()
            elif kind == "selection":
                changes.appendleft(data)
            elif kind == "point":
                points.append(data)
            elif kind == "metrics":
                started = time.monotonic()
                query = {"search": search, "limit": min(limit, max(console.height - _LINES_AROUND_TABLE, 3))}
                active = client.json("GET", model_path(model, "sparsity"), params=query)["active"]
                screen = Group(
                    Text(summary(model, data), "bold"),
                    *(Text(printable(concern["detail"]), "red") for concern in _health(client, model)),
                    "",
                    _trends(data, list(points), console.width),
                    "",
                    _feature_table(active),
                    "",
                    Text("latest changes", "dim"),
                    *map(_change_line, changes),
                )
                live.update(screen, refresh=True)
                # However large the model, watching it takes at most a fifth of the server's time.
                time.sleep(4 * (time.monotonic() - started))


def _trends(metrics: dict[str, Any], points: list[dict[str, Any]], width: int) -> Table:
    quality = quality_of(metrics)
    rows = [(quality["metric"], quality["value"], quality["baseline"])]
    if quality["metric"] == "auc":
        window, name = metrics["window"], "average_precision"
        rows.append((name, window[name], window["baseline"][name]))
    latest = points[-max(width - 50, 1) :]
    trends = Table.grid(padding=(0, 2))
    for name, value, baseline in rows:
        trends.add_row(
            NAMES[name],
            Text(figure(name, value), "bold"),
            Text(f"baseline {figure(name, baseline)}", "dim"),
            Text(_sparkline([point.get(name) for point in latest]), "blue"),
        )
    sizes = _sparkline([point["n_active"] for point in latest])
    trends.add_row("active features", Text(f"{metrics['n_active']:,}", "bold"), "", Text(sizes, "cyan"))
    return trends


def _sparkline(values: list[float | None]) -> str:
    known = [value for value in values if value is not None]
    low, high = min(known, default=0), max(known, default=0)
    levels = ((value - low) / (high - low) if high > low else 0.5 for value in known)
    return "".join(_BARS[round(level * (len(_BARS) - 1))] for level in levels)


def _feature_table(active: list[dict[str, Any]]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for column, title in enumerate(FEATURE_HEADER):
        table.add_column(title, justify="left" if column < 2 else "right", no_wrap=True, max_width=32)
    for feature in active:
        # As Text, a name such as "[red]" is not markup.
        table.add_row(*map(Text, feature_row(feature)))
    return table


def _change_line(event: dict[str, Any]) -> Text:
    when, entered, left = change_parts(event, most=3)
    return Text.assemble(when, (entered, "green"), (left, "red"), no_wrap=True, overflow="ellipsis")
