"""What predicting needs of a process and of a model, whether the process learns or only predicts."""

from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple, Protocol, TypeVar

from app.formats import Learned
from app.settings import Settings
from app.store.catalog import ModelStore
from learners.features.encoder import Encoder
from learners.observe.thresholds import Cutoff
from learners.serve.predictor import Predictor
from learners.serve.signature import Signature
from learners.spec import Limits, Spec

_T = TypeVar("_T")


class View(NamedTuple):
    predictor: Predictor
    version: int


class Copy(Protocol):
    """A model as this process has it."""

    def learned(self) -> Learned:
        """Safe in any thread."""

    def view(self) -> View:
        """For predicting at once: it is valid until the caller next awaits."""

    async def frozen_view(self) -> View:
        """For predicting in a thread: it never changes."""

    def cutoff(self) -> Cutoff: ...


class Served(Protocol):
    """A model in use, for as long as it reads requests in one way."""

    name: str
    generation: str
    store: ModelStore
    spec: Spec
    limits: Limits
    encoder: Encoder
    announced_until: float

    @property
    def mirror(self) -> Copy: ...

    @property
    def caveat(self) -> str | None:
        """Why its predictions may be out of date, if the caller should know."""

    async def freshen(self) -> None:
        """Keep predictions recent without depending on Redis."""

    async def synchronise(self) -> None:
        """Catch up with all that is acknowledged by now."""

    async def reach(self, version: int) -> None:
        """Catch up with this version, or with all there is if that is less."""


class Host(Protocol):
    """The models of one process."""

    settings: Settings
    draining: bool

    def running(self) -> AbstractAsyncContextManager[None]: ...

    async def check(self) -> None:
        """Raise `StoreUnavailable` unless the process should be sent requests."""

    def unreadable_here(self) -> list[str]: ...

    async def use(self, name: str, action: Callable[[Served], Awaitable[_T]]) -> _T: ...

    async def read_signature(self, name: str, reader: Callable[[Signature], _T]) -> _T:
        """Run `reader` in a thread."""

    async def prepare_keeping(self, model: Served) -> None:
        """Call it before predictions are stored to wait for their labels."""
