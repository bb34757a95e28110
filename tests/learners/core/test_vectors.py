import math

import numba
import numpy as np

from learners.core.vectors import WIDTH, clear_bits, load, power_of_two_below, store, where, widened


@numba.njit(error_model="numpy")
def formula(numbers, start, out, barred):
    a, b = load(numbers, start), load(numbers, start + WIDTH)
    size = math.sqrt(abs(a - 2 * b)) / (b * b + 0.5)
    store(out, start, widened(where(clear_bits(a, barred), where(a > b, math.copysign(size, a), b), 7.0)))


@numba.njit
def powers(numbers):
    store(numbers, 0, max(power_of_two_below(load(numbers, 0)), 0.3))


def test_a_formula_gives_the_same_on_a_vector_as_on_each_number():
    singles = np.random.default_rng(0).normal(size=2 * WIDTH).astype(np.float32)
    together, alone, barred = np.zeros(WIDTH), np.zeros(WIDTH), 0b1000_0000_0010_0101
    formula(singles, 0, together, barred)
    for place in range(WIDTH):
        formula(singles.astype(np.float64), place, alone, barred >> place)
    np.testing.assert_allclose(together, alone, rtol=1e-6)
    assert np.flatnonzero(together == 7).tolist() == [0, 2, 5, 15]


def test_powers_of_two():
    numbers = np.array([0, -0.7, 1, 1e10] * 4, np.float32)
    powers(numbers)
    assert numbers[:4].tolist() == [np.float32(0.3), 0.5, 1, 2**33]
