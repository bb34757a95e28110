from typing import ClassVar

from learners.params import Params


class SparseGroupParams(Params):
    """Settings of `sparse-group`."""

    honours_budget: ClassVar[bool] = True
