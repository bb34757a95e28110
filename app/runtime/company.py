"""Lone samples that reach a model in one turn of the event loop are predicted in one call.

A call costs several times what a row does. And the requests then go through each step side by side, so that
its code stays in the processor's caches.
"""

import asyncio

from app.runtime.serving import Served
from learners.features.batch import Batch
from learners.results import Prediction
from learners.serve.predictor import Predictor

_FEW_NAMES, _MOST_NUMBERS = 64, 1000


class Company:
    def __init__(self) -> None:
        self.rows: list[Batch] = []
        self._predictor: Predictor | None = None
        self._predictions: list[Prediction] = []

    def predict(self, predictor: Predictor, place: int) -> Prediction:
        """The first to ask does the work of all. A model that has learned since has another predictor."""
        if predictor is not self._predictor:
            self._predictions = predictor.predict(Batch.concatenate(self.rows))
            self._predictor = predictor
        return self._predictions[place]


_gathering: dict[Served, Company] = {}


def may_join(row: Batch) -> bool:
    """Rows of words and categories are joined name by name, which for long ones costs more than it saves."""
    return len(row.names) <= (_MOST_NUMBERS if row.is_dense else _FEW_NAMES)


async def join(model: Served, row: Batch) -> tuple[Company, int]:
    """Wait out this turn. Returns the row's company, and its place there."""
    if (company := _gathering.get(model)) is None:
        company = _gathering[model] = Company()
    place = len(company.rows)
    company.rows.append(row)
    try:
        await asyncio.sleep(0)
    finally:
        # Tasks resume in the order in which they came.
        if place == 0:
            del _gathering[model]
    return company, place
