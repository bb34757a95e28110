"""What can go wrong in storage. No message holds a password."""


class StoreError(Exception):
    """Base of the store's errors."""


class StoreUnavailable(StoreError):
    """Redis is down, full or read-only. A write that raised this may or may not have happened."""


class StoreFull(StoreUnavailable):
    """Redis refused a write for want of memory, or of disk if it is embedded."""


class Forbidden(StoreUnavailable):
    """Redis does not offer this user the command."""


class StoreSetupError(StoreError):
    """The store cannot be used as it is configured."""


class Unreadable(StoreError):
    """Stored data that this process cannot use, however often it tries."""


class Damaged(Unreadable):
    """Stored data that fails its checks. `number` is that of the log entry, if it is one."""

    def __init__(self, message: str, number: int = 0) -> None:
        super().__init__(message)
        self.number = number


class TooNew(Unreadable):
    """A newer release wrote it. It is sound, and nothing may be written over it."""

    def __init__(self, what: str, sign: str) -> None:
        super().__init__(f"{what} was written by a newer release ({sign}); upgrade sparsestream")


class Gone(StoreError):
    """The model was deleted; another of the same name may exist. Nothing was written."""


class Diverged(StoreError):
    """The log does not continue from the caller's position: it was trimmed, or a failover rewrote it."""


class NotWaiting(StoreError):
    """No prediction waits for a label under these ids. Nothing was written."""

    def __init__(self, ids: list[str]) -> None:
        super().__init__(ids)
        self.ids = ids
