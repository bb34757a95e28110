"""What can go wrong in storage. No message holds a password."""


class StoreError(Exception):
    """Base of the store's errors."""


class StoreUnavailable(StoreError):
    """Redis is down, full or read-only. A write that raised this may or may not have happened."""


class StoreSetupError(StoreError):
    """The store cannot be used as it is configured."""


class Damaged(StoreError):
    """Stored data that fails its checks, or that a newer release wrote."""


class Gone(StoreError):
    """The model was deleted; another of the same name may exist. Nothing was written."""


class Diverged(StoreError):
    """The log does not continue from the caller's position: it was trimmed, or a failover rewrote it."""


class NotWaiting(StoreError):
    """No prediction waits for a label under these ids. Nothing was written."""

    def __init__(self, ids: list[str]) -> None:
        super().__init__(ids)
        self.ids = ids
