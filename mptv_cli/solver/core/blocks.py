"""An empirical Wiener filter on groups of similar 8×8 blocks: a DCT within each block, a Hadamard across them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .compiled import Floats, loop
from .vectors import SIZE, accumulate, distance, multiply

Groups = NDArray[np.int64]  # (groups, members): the flat index of each block's top left pixel

AREA = SIZE * SIZE
_N = np.arange(SIZE)
DCT = (np.cos(np.pi * np.outer(_N, _N + 0.5) / SIZE) * np.sqrt(np.where(_N, 2, 1) / SIZE)[:, None]).astype(np.float32)
_FORWARD, _BACKWARD, _ONES = DCT.flatten(), DCT.T.flatten(), np.ones(AREA, np.float32)
# For each frequency: has it a neighbour to the north, south, west and east?
_NEIGHBOURS = np.array([edge for axis in np.indices((SIZE, SIZE)) for edge in (axis > 0, axis < SIZE - 1)], np.float32)
_NEIGHBOURS = _NEIGHBOURS.reshape(4, AREA)


@loop
def match(plane: Floats, top: int, left: int, reach: int, members: int) -> Groups:
    """Each block of the tiling that starts at (top, left), followed by the blocks most like it within `reach`.

    Blocks are compared without their means. Where there are too few others, the block itself fills in.
    """
    height, width = plane.shape
    rows, columns = max(0, (height - top) // SIZE), max(0, (width - left) // SIZE)
    groups, flat = np.empty((rows * columns, members), np.int64), plane.reshape(-1)
    nearest = np.empty(members, np.float32)
    for number in range(len(groups)):
        y, x = top + number // columns * SIZE, left + number % columns * SIZE
        own = y * width + x
        for n in range(members):
            groups[number, n], nearest[n] = own, 1e30 if n else -1e30
        for v in range(max(0, y - reach), min(height - SIZE, y + reach) + 1):
            for other in range(v * width + max(0, x - reach), v * width + min(width - SIZE, x + reach) + 1):
                apart, n = distance(flat, own, width, flat, other, width), members - 1
                if apart < nearest[n] and other != own:
                    while apart < nearest[n - 1]:
                        groups[number, n], nearest[n] = groups[number, n - 1], nearest[n - 1]
                        n -= 1
                    groups[number, n], nearest[n] = other, apart
    return groups


@loop
def _mix(spectra: Floats, members: int) -> None:
    """The Hadamard transform across the members of a group, unscaled; twice multiplies by their number."""
    span = 1
    while span < members:
        for n in range(members):
            if not n & span:
                first, second = n * AREA, (n + span) * AREA
                accumulate(spectra, first, SIZE, spectra, second, SIZE, np.float32(1))  # a + b
                accumulate(spectra, second, SIZE, spectra, second, SIZE, np.float32(-3))  # −2b
                accumulate(spectra, second, SIZE, spectra, first, SIZE, np.float32(1))  # a − b
        span *= 2


@loop
def wiener_pass(
    noisy: Floats,
    pilot: Floats,
    groups: Groups,
    variance: Floats,
    guide: float,
    spread: float,
    total: Floats,
    weight: Floats,
) -> None:
    """Filter the groups' blocks in every channel, and add them to `total` and their weights to `weight`.

    A coefficient is multiplied by s / (s + variance[channel, frequency]), where s is the pilot's energy there,
    plus `spread` times that of its four neighbours, plus `guide` times the first channel's. The blocks' means
    are kept. Groups that let little noise through count for more.
    """
    channels, height, width = noisy.shape
    members = groups.shape[1]
    count, near = members * AREA, np.float32(spread)
    source, model, sums, weights = noisy.reshape(-1), pilot.reshape(-1), total.reshape(-1), weight.reshape(-1)
    signal, guess, lead = np.zeros(count, np.float32), np.zeros(count, np.float32), np.zeros(count, np.float32)
    energy, scratch = np.zeros(count + 2 * SIZE, np.float32), np.zeros(count, np.float32)  # padded for the neighbours
    noise, sides = np.empty((channels, count), np.float32), np.empty((5, count), np.float32)
    for i in range(count):
        for c in range(channels):
            noise[c, i] = members * variance[c, i % AREA] if i % AREA else 0  # `_mix` is unscaled
        sides[4, i] = 1 + 4 * near
        for side in range(4):  # where a neighbour is lacking, the frequency itself stands in
            sides[side, i] = near * _NEIGHBOURS[side, i % AREA]
            sides[4, i] -= sides[side, i]

    for group in groups:
        for c in range(channels):
            plane, share = c * height * width, np.float32(guide if c else 0)
            for n in range(members):
                multiply(_FORWARD, 0, SIZE, model, plane + group[n], width, guess, n * AREA, SIZE)
                multiply(_FORWARD, 0, SIZE, source, plane + group[n], width, signal, n * AREA, SIZE)
            for n in range(members):
                multiply(guess, n * AREA, SIZE, _BACKWARD, 0, SIZE, guess, n * AREA, SIZE)
                multiply(signal, n * AREA, SIZE, _BACKWARD, 0, SIZE, signal, n * AREA, SIZE)
                guess[n * AREA] = 0
            _mix(guess, members)
            _mix(signal, members)
            for i in range(count):
                energy[i + SIZE] = guess[i] * guess[i]
            kept = np.float32(0)
            for i in range(count):
                s = sides[4, i] * energy[i + SIZE] + share * lead[i] + np.float32(1e-30)
                s += sides[0, i] * energy[i] + sides[1, i] * energy[i + 2 * SIZE]
                s += sides[2, i] * energy[i + SIZE - 1] + sides[3, i] * energy[i + SIZE + 1]
                gain = s / (s + noise[c, i])
                scratch[i] = gain * signal[i]
                kept += gain * gain
            if c == 0 and channels > 1:
                for i in range(count):
                    lead[i] = energy[i + SIZE]
            _mix(scratch, members)
            for n in range(members):
                multiply(_BACKWARD, 0, SIZE, scratch, n * AREA, SIZE, scratch, n * AREA, SIZE)
            for n in range(members):
                multiply(scratch, n * AREA, SIZE, _FORWARD, 0, SIZE, scratch, n * AREA, SIZE)
                accumulate(sums, plane + group[n], width, scratch, n * AREA, SIZE, np.float32(1) / kept)
                accumulate(weights, plane + group[n], width, _ONES, 0, SIZE, np.float32(members) / kept)
