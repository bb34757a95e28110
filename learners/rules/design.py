"""The values of some terms in the buffer's rows, and the sums over them that a Newton step needs."""

import math
from collections.abc import Sequence

import numpy as np

from learners.core.arrays import Counts, Floats, Slots
from learners.core.jit import count_bits, kernel

_LEVELS = 18
"""Curvatures are grouped in steps of the root of 2. Those this many steps below the largest count as 0."""


class Design:
    """Rules come first, each as the rows that it covers; then lines, each as its values."""

    def __init__(self, covers: Sequence[Slots], lines: Sequence[Floats], n_rows: int) -> None:
        self._starts = np.cumsum([0, *map(len, covers)])
        self._rows = np.concatenate(covers)
        self._lines = np.array(lines).T.copy() if lines else np.zeros((n_rows, 0))
        self.n_terms = len(covers) + len(lines)

    def scores(self, weights: Floats) -> Floats:
        """Rows by outputs."""
        return _scores(self._starts, self._rows, self._lines, weights)

    def sums(self, by_row: Floats) -> Floats:
        """Terms by the columns of `by_row`."""
        return _sums(self._starts, self._rows, self._lines, by_row)

    def gram(self, curvatures: Floats, out: Floats) -> None:
        """Add the sums of the terms' products, each row weighted by its curvature, to a lower triangle."""
        _gram(self._starts, self._rows, self._lines, *_levelled(curvatures), out)


@kernel
def _scores(starts: Counts, rows: Slots, lines: Floats, weights: Floats) -> Floats:
    n_rules, n_outputs = len(starts) - 1, weights.shape[1]
    scores = np.zeros((len(lines), n_outputs))
    flat = scores.reshape(-1)
    for term in range(n_rules):
        covered, weight = rows[starts[term] : starts[term + 1]], weights[term, 0]
        if n_outputs == 1:
            for row in covered:
                flat[np.uint32(row)] += weight
            continue
        for row in covered:
            for k in range(n_outputs):
                scores[np.uint32(row), k] += weights[term, k]
    for row in range(len(lines)):
        for k in range(n_outputs):
            score = 0.0
            for line in range(lines.shape[1]):
                score += lines[row, line] * weights[np.uint64(n_rules + line), k]
            scores[row, k] += score
    return scores


@kernel
def _sums(starts: Counts, rows: Slots, lines: Floats, by_row: Floats) -> Floats:
    n_rules, width = len(starts) - 1, by_row.shape[1]
    sums, flat = np.zeros((n_rules + lines.shape[1], width)), by_row.reshape(-1)
    for term in range(n_rules):
        covered, total = rows[starts[term] : starts[term + 1]], 0.0
        if width == 1:
            for row in covered:
                total += flat[np.uint32(row)]
            sums[term, 0] = total
            continue
        for row in covered:
            for k in range(width):
                sums[term, k] += by_row[np.uint32(row), k]
    of_lines = np.zeros((width, lines.shape[1]))
    for row in range(len(lines)):
        for k in range(width):
            value = by_row[row, k]
            for line in range(lines.shape[1]):
                of_lines[k, line] += lines[row, line] * value
    for line in range(lines.shape[1]):
        for k in range(width):
            sums[n_rules + line, k] = of_lines[k, line]
    return sums


@kernel
def _levelled(curvatures: Floats) -> tuple[Counts, Floats]:
    """Each row's bit (or -1), in words of 64 rows of about one curvature, and each word's curvature."""
    top = 0.0
    for curvature in curvatures:
        top = max(top, curvature)
    places = np.full(len(curvatures), -1)
    counts, totals = np.zeros(_LEVELS, np.int64), np.zeros(_LEVELS)
    for row in range(len(curvatures)):
        if curvatures[row] > 0:
            level = math.frexp(min((top / curvatures[row]) ** 2, 1e30))[1] - 1
            if level < _LEVELS:
                places[row] = level
                counts[level] += 1
                totals[level] += curvatures[row]
    words, n_words = np.empty(len(curvatures) // 64 + _LEVELS), 0
    for level in range(_LEVELS):
        first = n_words
        n_words += (counts[level] + 63) // 64
        for word in range(first, n_words):
            words[word] = totals[level] / counts[level]
        counts[level] = 64 * first
    for row in range(len(curvatures)):
        level = places[row]
        if level >= 0:
            places[row] = counts[level]
            counts[level] += 1
    return places, words[:n_words]


@kernel
def _gram(starts: Counts, rows: Slots, lines: Floats, places: Counts, words: Floats, out: Floats) -> None:
    """Two rules' sum is a weighted count of the bits that they share, 64 rows at a time."""
    n_rules, n_lines = len(starts) - 1, lines.shape[1]
    bits, own, crossed = (
        np.empty((len(words), n_rules), np.uint64),
        np.empty(len(words), np.uint64),
        np.empty(n_lines),
    )
    for term in range(n_rules):
        for word in range(len(words)):
            own[word] = 0
        for line in range(n_lines):
            crossed[line] = 0.0
        for row in rows[starts[term] : starts[term + 1]]:
            place = places[np.uint32(row)]
            if place >= 0:
                own[np.uint64(place >> 6)] |= np.uint64(1) << np.uint64(place & 63)
                weight = words[np.uint64(place >> 6)]
                for line in range(n_lines):
                    crossed[line] += weight * lines[np.uint32(row), line]
        for line in range(n_lines):
            out[n_rules + line, term] += crossed[line]
        sums = out[term]
        for word in range(len(words)):
            bits[word, term] = mine = own[word]
            weight, others = words[word], bits[word]
            for other in range(term + 1 if mine else 0):
                sums[other] += weight * np.int32(count_bits(mine & others[other]))
    for row in range(len(lines)):
        for line in range(n_lines if places[row] >= 0 else 0):
            value, sums = words[places[row] >> 6] * lines[row, line], out[n_rules + line, n_rules:]
            for other in range(line + 1 if value else 0):
                sums[other] += value * lines[row, other]
