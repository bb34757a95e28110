"""python -m benchmarks.papers DATA_FOLDER [rda|sdca|sparse-group ...]"""

import argparse
from pathlib import Path
from pkgutil import resolve_name

_PAPERS = ("rda", "sdca", "sparse-group")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.papers", description="Rerun the papers' tables."
    )
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("papers", nargs="*", help=f"any of {', '.join(_PAPERS)}; by default all")
    arguments = parser.parse_args()
    if not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    for unknown in set(arguments.papers) - set(_PAPERS):
        parser.error(f"unknown paper {unknown!r}; choose from {', '.join(_PAPERS)}")
    for paper in arguments.papers or _PAPERS:
        resolve_name(f"benchmarks.papers.{paper.replace('-', '_')}:run")(arguments.data)


if __name__ == "__main__":
    main()
