"""`sparsestream backup` and `restore`, for every model as a folder of snapshots, and `recover`."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from app.cli.client import DEFAULT_URL, AsJson, Client, CommandError, ServiceError, Url, model_path
from app.cli.terminal import print_json, printable, warn

_SUFFIX = ".snapshot"


def backup(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder for the snapshots.")],
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Save every model as FOLDER/NAME.snapshot, while the service goes on working."""
    # Mixed with an older backup, a restore would bring deleted models back.
    if any(folder.glob(f"*{_SUFFIX}")):
        raise CommandError(f"{folder} holds a backup already; choose a new folder")
    saved, failures = [], 0
    with Client(url) as client:
        listing = client.json("GET", "/v1/models")
        names = sorted({*(model["name"] for model in listing["models"]), *listing.get("unreadable", ())})
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name in names:
            try:
                _write(
                    folder / f"{name}{_SUFFIX}", client.request("GET", model_path(name, "snapshot")).content
                )
            except ServiceError as refusal:
                if refusal.status not in (404, 503):
                    raise
                warn(f"{name} was not saved: {refusal}")
                # One that was deleted meanwhile is no failure.
                failures += refusal.status == 503
            else:
                saved.append(name)
    _report("saved", saved, as_json)
    if failures:
        raise CommandError(f"{failures} of {len(names)} models were not saved")


def restore(
    path: Annotated[Path, typer.Argument(help="A folder that `backup` wrote, or one snapshot in it.")],
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Create a model from each snapshot, named after its file. A model that exists is never overwritten."""
    files = sorted(path.glob(f"*{_SUFFIX}")) if path.is_dir() else [path]
    if not files:
        raise CommandError(f"{path} holds no {_SUFFIX} files")
    restored = []
    with Client(url) as client:
        for file in files:
            try:
                length = {"Content-Length": str(file.stat().st_size)} if file.is_file() else {}
                body = _Pieces(file) if length else file.read_bytes()
                client.request("PUT", model_path(file.stem, "snapshot"), content=body, headers=length)
            except ServiceError as refusal:
                if refusal.status not in (409, 413, 422):
                    raise
                warn(f"{file} was not restored: {refusal}")
            else:
                restored.append(file.stem)
    _report("restored", restored, as_json)
    if len(restored) < len(files):
        raise CommandError(f"{len(files) - len(restored)} of {len(files)} snapshots were not restored")


def recover(
    model: Annotated[str, typer.Argument(help="A model that is listed as unreadable.")],
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Keep all that can be read of a model whose log is damaged. A sound model is left as it is."""
    with Client(url) as client:
        info = client.json("POST", model_path(model, "recover"))
    for skipped in info["skipped"]:
        warn(f"left out: {skipped['reason']}")
    if as_json:
        print_json(info)
    else:
        print(f"{printable(model)} can be read, and has {info['samples_seen']:,} samples")


@dataclass
class _Pieces:
    """A file as a request's body, which a retry reads again from its start."""

    file: Path

    def __iter__(self) -> Iterator[bytes]:
        with self.file.open("rb") as source:
            while piece := source.read(2**20):
                yield piece


def _write(file: Path, data: bytes) -> None:
    """The file appears whole or not at all."""
    if file.exists():
        raise CommandError(f"{file} exists: this file system takes two models' names for the same")
    partial = file.with_suffix(".partial")
    with partial.open("wb") as output:
        output.write(data)
        output.flush()
        os.fsync(output.fileno())
    partial.rename(file)


def _report(verb: str, names: list[str], as_json: bool) -> None:
    if as_json:
        print_json({verb: names})
    else:
        print("\n".join(f"{verb} {printable(name)}" for name in names) or f"{verb} no models")
