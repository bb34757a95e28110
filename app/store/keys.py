"""The names of a model's keys. They share a hash tag, so a cluster keeps them on one node."""

PARTS = (
    *("meta", "log", "writers", "checkpoint", "previous", "skipped"),
    *("waiting", "deadlines", "queue", "labels"),
    *("points", "states", "chunks"),
    "published",
)
"""All but uploads, which expire by themselves."""


class Keys:
    def __init__(self, prefix: str, model: str) -> None:
        self._stem = f"{prefix}:{{{model}}}"

    def of(self, *parts: str) -> tuple[str, ...]:
        return tuple(f"{self._stem}:{part}" for part in parts)

    def one(self, part: str) -> str:
        return f"{self._stem}:{part}"
