"""Random numbers for kernels, which are the same however a stream is cut or restored."""

import numpy as np

from learners.core.jit import inline


@inline
def draw(seed: int, number: int, bound: int) -> int:
    """The given number's draw below `bound`, by SplitMix64: the generator's whole state is a count."""
    mixed = np.uint64(seed) + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((mixed ^ (mixed >> np.uint64(31))) % np.uint64(bound)))
