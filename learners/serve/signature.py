"""What a model takes and gives."""

from collections.abc import Sequence
from typing import NamedTuple

from learners.results import Label
from learners.spec import Spec


class Signature(NamedTuple):
    """`keys` has at least one feature of each field. `width` counts the columns if they have no names."""

    spec: Spec
    keys: Sequence[str]
    width: int
    labels: Sequence[Label]
