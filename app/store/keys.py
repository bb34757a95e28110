"""The names of a model's keys. They share a hash tag, so a cluster keeps them on one node."""


class Keys:
    def __init__(self, prefix: str, model: str) -> None:
        self._stem = stem = f"{prefix}:{{{model}}}"
        self.meta = f"{stem}:meta"
        self.log = f"{stem}:log"
        self.checkpoint = f"{stem}:checkpoint"
        self.previous = f"{stem}:previous"
        self.waiting = f"{stem}:waiting"
        self.deadlines = f"{stem}:deadlines"

    def lasting(self) -> tuple[str, ...]:
        """All but the keys below, which expire by themselves."""
        return (self.meta, self.log, self.checkpoint, self.previous, self.waiting, self.deadlines)

    def upload(self, checkpoint_id: str) -> str:
        return f"{self._stem}:upload:{checkpoint_id}"

    def writer(self, writer_id: str) -> str:
        return f"{self._stem}:writer:{writer_id}"
