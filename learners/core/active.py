"""Which features a table of weights uses."""

import numpy as np

from learners.core.arrays import Floats, Slots
from learners.core.jit import hot_loop, typed_kernel


@hot_loop
def is_active(weights: Floats, slot: int) -> bool:
    active = False
    for k in range(weights.shape[1]):
        active |= weights[slot, k] != 0
    return active


@typed_kernel("int32[::1](float64[:, :])")
def active_slots(weights: Floats) -> Slots:
    slots, count = np.empty(len(weights), np.int32), 0
    for slot in range(len(weights)):
        slots[count] = slot
        count += is_active(weights, slot)
    return slots[:count]
