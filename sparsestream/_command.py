"""The entry point of `sparsestream`.

`app` is a common name, and a package of the user's on PYTHONPATH would come before ours. Importing this
module ties our names to the folder that it was installed in. Worker processes import it too, as part of the
script that started their parent.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

_HOME = str(Path(__file__).parents[1])


class _OwnPackages:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [_HOME]) if name in ("app", "learners") else None


sys.meta_path.insert(0, _OwnPackages)


def main() -> None:
    from app.cli.main import main

    main()
