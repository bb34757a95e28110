"""Concave penalties on a norm, which stand in for "is it zero?".

With u = alpha * norm, each is a function of u that starts from 0 with slope 1:

    exponential   1 - exp(-u)
    capped-l1     min(u, 1)
    mcp           u - u^2 / 4 up to u = 2, then 1
    scad          u up to a knee, then a parabola that levels off at 1 (a = 3.7)
    lp            ((1 + u)^p - 1) / p for a power p < 1, and log(1 + u) at p = 0
    group-lasso   u, the convex case

DCA needs only the slope, so that is all a new penalty has to define.
"""

import math

from learners.core.jit import inline

EXPONENTIAL, CAPPED_L1, MCP, SCAD, LP, GROUP_LASSO = range(6)
PENALTY_CODES = {
    "exponential": EXPONENTIAL,
    "capped-l1": CAPPED_L1,
    "mcp": MCP,
    "scad": SCAD,
    "lp": LP,
    "group-lasso": GROUP_LASSO,
}

_SCAD_A = 3.7
_SCAD_KNEE = 2 / (_SCAD_A + 1)


@inline
def slope(penalty: int, power: float, u: float) -> float:
    """The penalty's derivative at u >= 0, which falls from 1 and stays at or above 0."""
    if penalty == EXPONENTIAL:
        return math.exp(-u)
    if penalty == CAPPED_L1:
        return 1.0 if u <= 1 else 0.0
    if penalty == MCP:
        return max(1 - u / 2, 0.0)
    if penalty == SCAD:
        return min(max((_SCAD_A - u / _SCAD_KNEE) / (_SCAD_A - 1), 0.0), 1.0)
    if penalty == LP:
        return math.pow(1 + u, power - 1)
    return 1.0
