"""Another commit of sparsestream, installed beside this one."""

import argparse
import subprocess
from pathlib import Path

from benchmarks.servers import Service

RELEASED = "4a73450"


def add_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--checkout",
        type=Path,
        help=f"a checkout with its own .venv; by default {RELEASED} is taken from git and installed",
    )


def obtain(given: Path | None, folder: Path) -> Path:
    if given:
        return given.absolute()
    checkout = folder / RELEASED
    checkout.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASED], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x"], input=archive, cwd=checkout, check=True)
    subprocess.run(["make", "--silent", ".venv/compiled"], cwd=checkout, check=True)
    return checkout


def service_of(checkout: Path, folder: Path, **settings: object) -> Service:
    service = Service(folder, **settings)
    service.command = [str(checkout / ".venv/bin/sparsestream")]
    service.environment["PYTHONPATH"] = ""
    return service
