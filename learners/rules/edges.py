"""Where a number may be cut: up to 254 round thresholds, of which about 32 are searched for new rules."""

import math

import numpy as np
from numpy.typing import NDArray

from learners.core.arrays import Counts, Floats
from learners.core.jit import hot_loop, kernel

Codes = NDArray[np.uint8]

UNKNOWN = 255
"""The code of an unknown value. Any other value's code is the number of edges below it."""
_MOST_EDGES, _COARSE_BINS = 254, 28


@kernel
def round_edges(ordered: Floats) -> tuple[Floats, Floats]:
    """The roundest number in each gap between quantiles of sorted values, and how round, in half decades."""
    knots, n_knots = np.empty(_MOST_EDGES + 2), 0
    for value in ordered:
        if n_knots == len(knots):
            break
        if n_knots == 0 or value > knots[n_knots - 1]:
            knots[n_knots] = value
            n_knots += 1
    if n_knots == len(knots):
        n_knots = 0
        for quantile in range(_MOST_EDGES + 1):
            value = ordered[quantile * (len(ordered) - 1) // _MOST_EDGES]
            if n_knots == 0 or value > knots[n_knots - 1]:
                knots[n_knots] = value
                n_knots += 1
    edges, roundness = np.empty(max(n_knots - 1, 0)), np.empty(max(n_knots - 1, 0))
    for gap in range(len(edges)):
        edges[gap], roundness[gap] = _roundest(knots[gap], knots[gap + 1])
    return edges, roundness


@hot_loop
def _roundest(low: float, high: float) -> tuple[float, float]:
    """A number from `low` up to but not `high`: a multiple of the largest step of 1, 5, 10, 50 and so on."""
    width = math.floor(math.log10(high - low))
    if abs(width) > 18:
        return low, 0.0
    for level in range(5, -1, -1):
        exponent, multiple = width + level // 2, 5.0 if level % 2 else 1.0
        power = 10.0 ** abs(exponent)
        steps = (low + high) / 2 / multiple * (power if exponent < 0 else 1 / power)
        for count in (np.ceil(steps - 0.5), np.floor(steps)):
            # Dividing by an exact power gives the very number that its decimal spelling reads as.
            edge = count * multiple / power if exponent < 0 else count * multiple * power
            if low <= edge < high:
                return edge + 0.0, float(level)
    return low, 0.0


@kernel
def encode(values: Floats, edges: Floats, codes: Codes, bin_of: Codes) -> tuple[Counts, int]:
    """Write each value's code, and each code's coarse bin. The last bin is for unknown values.

    Returns the edge above each coarse bin of known values but the last, and the fullest bin.
    """
    padded, counts = np.full(256, np.inf), np.zeros(256, np.int64)
    for edge in range(len(edges)):
        padded[edge] = edges[edge]
    for row in range(len(values)):
        code = 0
        for half in (128, 64, 32, 16, 8, 4, 2, 1):
            code += half * (padded[np.uint64(code + half - 1)] < values[row])
        codes[row] = UNKNOWN if math.isnan(values[row]) else code
        counts[codes[row]] += 1
    cuts, n_cuts = np.empty(len(edges), np.int64), 0
    enough, held, fullest, most = (len(values) - counts[UNKNOWN]) / _COARSE_BINS, 0, 0, -1
    for code in range(len(edges) + 1):
        bin_of[code] = n_cuts
        held += counts[code]
        if held > most:
            fullest, most = n_cuts, held
        # Rare events live in the tails, so those are cut finer.
        in_tail = min(code, len(edges) - 1 - code) in (0, 2)
        wanted = len(edges) <= _COARSE_BINS or in_tail or max(held, counts[code + 1]) >= enough
        if code < len(edges) and wanted:
            cuts[n_cuts], held = code, 0
            n_cuts += 1
    bin_of[UNKNOWN] = n_cuts + 1
    return cuts[:n_cuts], fullest
