"""How much evidence a feature needs in each lane."""

import math

from learners.core.jit import inline
from learners.core.records import Records
from learners.rda.lanes import Clock

_EXIT_SHARE, _WIDEST_GAP = 0.45, 1.0
_LENIENCE, _LENIENT_TIME = 0.6, 2000
_LEAST_RARE_THRESHOLD = 0.34


@inline
def set_bars(lanes: Records, clock: Clock, n_outputs: int, rareness: float) -> None:
    """The evidence, in standard deviations, that a feature needs to enter, and to stay.

    The largest of d pure-noise features reaches about sqrt(2 log d), less when many outputs average out.
    Evidence z over t rows is worth z^2 / 2t of loss a row, which gives the second term.
    """
    noise = math.sqrt(2 * math.log(clock.features + 2))
    noise = 1 + (noise - 1) / math.sqrt(max(n_outputs - 1, 1))
    if len(lanes) == 1:
        # A few rare rows cannot prove a weak feature, and a lone setting has no denser one to fall back on.
        noise *= 1 - _LENIENCE * rareness / (1 + clock.time / _LENIENT_TIME)
    for number in range(len(lanes)):
        lane = lanes[number]
        worth = 2 * lane.min_gain * min(clock.time, lane.memory)
        bar = math.sqrt((lane.threshold * noise) ** 2 + worth)
        # Among thousands of categories, one rare row each must not be enough.
        lane.entry_bar = max(bar, _LEAST_RARE_THRESHOLD * rareness * noise)
        lane.exit_bar = max(_EXIT_SHARE * bar, bar - _WIDEST_GAP)
        # While the second term grows, the penalty on a feature grows faster than its noise level does.
        rising = worth / (bar * bar) if worth and clock.time < lane.memory else 0.0
        lane.relief = lane.exit_bar * (1 + rising)
