"""A low-rank filter on large groups of similar blocks: each member is predicted from the others.

With the pilot's members as the rows of X and the noisy ones as those of Y, it gives Y − (XXᵀ/λ + I)⁻¹ Y. That shrinks
each singular value s by s² / (s² + λ), but needs no decomposition.
"""

from __future__ import annotations

import numpy as np

from .blocks import Groups
from .compiled import Floats, loop
from .vectors import SIZE, accumulate

MEMBERS = 32  # of a group, and pixels of a member; so a row of the system is one block of `vectors`
ROW = 2 * MEMBERS
# A member is the middle of its block: six pixels a side, without the corners.
_DOWN, _ACROSS = np.argwhere(np.hypot(*np.indices((SIZE, SIZE)) - (SIZE - 1) / 2) < 3.2).T.copy()
PRECISION = 1e-5  # the least λ, in the group's energy, at which float32 can solve the system


@loop
def low_rank_pass(noisy: Floats, pilot: Floats, groups: Groups, variance: float, total: Floats, weight: Floats) -> None:
    """Filter the groups of one plane, and add them to `total` and their weights to `weight`.

    The members' means are kept. Groups of low rank count for more.
    """
    source, model, sums, weights = noisy.reshape(-1), pilot.reshape(-1), total.reshape(-1), weight.reshape(-1)
    places, count = _DOWN * noisy.shape[1] + _ACROSS, groups.shape[1]
    guesses, system = np.empty((count, count), np.float32), np.empty((count, ROW), np.float32)
    rows = system.reshape(-1)
    for group in groups:
        energy = np.float32(0)
        for n in range(count):
            seen = guessed = np.float32(0)
            for i in range(count):
                at = np.uint64(group[n] + places[i])
                system[n, MEMBERS + i], guesses[n, i] = source[at], model[at]
                seen, guessed = seen + source[at], guessed + model[at]
            for i in range(count):
                system[n, MEMBERS + i] -= seen / np.float32(count)
                guesses[n, i] -= guessed / np.float32(count)
                energy += guesses[n, i] * guesses[n, i]
        scale = np.float32(1 / (count * variance + PRECISION * energy))
        for n in range(count):
            for other in range(n + 1):
                product = np.float32(0)
                for i in range(count):
                    product += guesses[n, i] * guesses[other, i]
                system[n, other] = system[other, n] = scale * product
            system[n, n] += np.float32(1)

        rank = np.float32(1)
        for n in range(count):  # Gauss-Jordan; every pivot is at least 1
            inverse = np.float32(1) / system[n, n]
            rank += np.float32(1) - inverse
            for other in range(count):
                if other != n:
                    accumulate(rows, other * ROW, SIZE, rows, n * ROW, SIZE, -inverse * system[other, n])
        share = np.float32(1) / (rank * rank)
        for n in range(count):
            inverse = np.float32(1) / system[n, n]
            for i in range(count):
                at = np.uint64(group[n] + places[i])
                sums[at] += share * (source[at] - inverse * system[n, MEMBERS + i])
                weights[at] += share
