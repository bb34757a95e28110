"""One publication, ready to predict. It never changes, so any thread may use it."""

from dataclasses import dataclass
from typing import Self

import msgspec

from app.formats import Learned
from app.runtime.serving import View
from app.runtime.state import Summary
from app.store.errors import Damaged, Unreadable
from app.store.published import Offer
from learners.engine import publication
from learners.engine.publication import Publication
from learners.errors import SnapshotError, TooNewError
from learners.observe.thresholds import Cutoff


@dataclass(frozen=True, slots=True)
class Edition:
    """It reflects the log up to entry `number`."""

    content: Publication
    summary: Summary
    number: int
    n_bytes: int

    @classmethod
    def read(cls, offer: Offer, earlier: "Edition | None") -> Self:
        """Raises `Damaged`, or a plain `Unreadable` for the work of a newer release."""
        data = offer.data or b""
        try:
            content = publication.unpack(data, earlier.content if earlier else None)
            summary = msgspec.json.decode(offer.summary, type=Summary)
        except TooNewError as error:
            raise Unreadable(str(error)) from None
        except (SnapshotError, msgspec.DecodeError, UnicodeDecodeError) as error:
            raise Damaged(f"its publication is damaged ({error})") from None
        return cls(content, summary, offer.number, len(data))

    @property
    def version(self) -> int:
        return self.summary.info.version

    def learned(self) -> Learned:
        return Learned(self.content.width, self.content.predictor.labels)

    def view(self) -> View:
        return View(self.content.predictor, self.summary.info.version)

    async def frozen_view(self) -> View:
        return self.view()

    def cutoff(self) -> Cutoff:
        return self.content.cutoff
