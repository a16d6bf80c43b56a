"""A low-rank filter on large groups of similar blocks: each member is predicted from the others.

With the pilot's members as the rows of X and the noisy ones as those of Y, it gives Y − (XXᵀ/λ + I)⁻¹ Y. That shrinks
each singular value s by s² / (s² + λ), but needs no decomposition.
"""

from __future__ import annotations

import numpy as np

from .blocks import Groups
from .compiled import Floats, loop
from .pointers import at, room
from .vectors import SIZE, accumulate

MEMBERS = 32  # of a group, and pixels of a member; so a row of the system is one block of `vectors`
ROW = 2 * MEMBERS
# A member is the middle of its block: six pixels a side, without the corners.
_DOWN, _ACROSS = np.argwhere(np.hypot(*np.indices((SIZE, SIZE)) - (SIZE - 1) / 2) < 3.2).T.copy()
PRECISION = 1e-5  # the least λ, in the group's energy, at which float32 can solve the system


def low_rank_pass(noisy: Floats, pilot: Floats, groups: Groups, variance: float, total: Floats, weight: Floats) -> None:
    """Filter the groups of one plane, and add them to `total` and their weights to `weight`.

    The members' means are kept. Groups of low rank count for more.
    """
    _filter(noisy, pilot, groups, _DOWN * noisy.shape[1] + _ACROSS, variance, total, weight)


@loop
def _filter(
    noisy: Floats, pilot: Floats, groups: Groups, offsets: Groups, variance: float, total: Floats, weight: Floats
) -> None:
    places, count = at(offsets, 0), groups.shape[1]
    guesses, system = room(count * MEMBERS), room(count * ROW)
    for number in range(len(groups)):
        group, energy = at(groups, number * count), np.float32(0)
        for n in range(count):
            source, model = at(noisy, group[n]), at(pilot, group[n])
            signal, guess = at(system, n * ROW + MEMBERS), at(guesses, n * MEMBERS)
            seen = guessed = np.float32(0)
            for i in range(count):
                signal[i], guess[i] = source[places[i]], model[places[i]]
                seen, guessed = seen + signal[i], guessed + guess[i]
            for i in range(count):
                signal[i] -= seen / np.float32(count)
                guess[i] -= guessed / np.float32(count)
                energy += guess[i] * guess[i]
        scale = np.float32(1 / (count * variance + PRECISION * energy))
        for n in range(count):
            for other in range(n + 1):
                product = np.float32(0)
                for i in range(count):
                    product += guesses[n * MEMBERS + i] * guesses[other * MEMBERS + i]
                system[n * ROW + other] = system[other * ROW + n] = scale * product
            system[n * ROW + n] += np.float32(1)

        rank = np.float32(1)
        for n in range(count):  # Gauss-Jordan; every pivot is at least 1
            inverse = np.float32(1) / system[n * ROW + n]
            rank += np.float32(1) - inverse
            for other in range(count):
                if other != n:
                    accumulate(at(system, other * ROW), at(system, n * ROW), -inverse * system[other * ROW + n])
        share = np.float32(1) / (rank * rank)
        for n in range(count):
            inverse, signal = np.float32(1) / system[n * ROW + n], at(system, n * ROW + MEMBERS)
            source, sums, weights = at(noisy, group[n]), at(total, group[n]), at(weight, group[n])
            for i in range(count):
                sums[places[i]] += share * (source[places[i]] - inverse * signal[i])
                weights[places[i]] += share
