"""An empirical Wiener filter on groups of similar 8×8 blocks: a DCT within each block, a Hadamard across them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .compiled import TINY, Floats, loop
from .pointers import at, room
from .vectors import AREA, SIZE, add_inverse, add_level, dct, distance, hadamard

Groups = NDArray[np.int64]  # (groups, members): the flat index of each block's top left pixel

# For each frequency: has it a neighbour to the north, south, west and east?
_NEIGHBOURS = np.array([edge for axis in np.indices((SIZE, SIZE)) for edge in (axis > 0, axis < SIZE - 1)], np.float32)


def match(plane: Floats, top: int, left: int, radius: int, members: int) -> Groups:
    """Each block of the tiling that starts at (top, left), followed by the blocks most like it within `radius`.

    Blocks are compared without their means. Where there are too few others, the block itself fills in.
    """
    height, width = plane.shape
    corners = np.add.outer(width * np.arange(top, height - SIZE + 1, SIZE), np.arange(left, width - SIZE + 1, SIZE))
    groups = np.repeat(corners.reshape(-1, 1), members, axis=1)
    _match(plane, groups, radius)
    return groups


@loop
def _match(plane: Floats, groups: Groups, radius: int) -> None:
    (height, width), (count, members) = plane.shape, groups.shape
    nearest = room(members)
    for number in range(count):
        group = at(groups, number * members)
        own = group[0]
        y, x = own // width, own % width
        for n in range(members):
            nearest[n] = 1e30 if n else -1e30
        for v in range(max(0, y - radius), min(height - SIZE, y + radius) + 1):
            for other in range(v * width + max(0, x - radius), v * width + min(width - SIZE, x + radius) + 1):
                apart, n = distance(at(plane, own), at(plane, other), width), members - 1
                if apart < nearest[n] and other != own:
                    while apart < nearest[n - 1]:
                        group[n], nearest[n] = group[n - 1], nearest[n - 1]
                        n -= 1
                    group[n], nearest[n] = other, apart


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
    are kept. Groups that let little noise through count for more. They have 4 or 8 members.
    """
    assert groups.shape[1] in (4, 8)
    sides = spread * _NEIGHBOURS
    own = 1 + 4 * spread - sides.sum(axis=0, keepdims=True)  # a frequency stands in for the neighbours that it lacks
    shares = np.concatenate([sides, own])
    noise = groups.shape[1] * variance.reshape(-1, SIZE, SIZE).swapaxes(1, 2).copy()  # as `dct` and `_mix` leave it
    noise[:, 0, 0] = 0
    energies = np.zeros((len(noisy), groups.shape[1] + 2, AREA), np.float32)  # padded for the neighbours
    _filter(noisy, pilot, groups, noise, np.float32(guide), shares, energies, total, weight)


@loop
def _mix(spectra: Floats, members: int) -> None:
    """The Hadamard transform across the members of a group, unscaled; twice multiplies by their number."""
    for row in range(0, AREA, SIZE):
        if members == 8:
            hadamard(at(spectra, row), 8)
        else:
            hadamard(at(spectra, row), 4)


@loop
def _filter(
    noisy: Floats,
    pilot: Floats,
    groups: Groups,
    noise: Floats,
    guide: np.float32,
    shares: Floats,
    energies: Floats,
    total: Floats,
    weight: Floats,
) -> None:
    (channels, height, width), (count, members) = noisy.shape, groups.shape
    signal, share, lead = room(members * AREA), at(shares, 0), at(energies, AREA)
    for number in range(count):
        group = at(groups, number * members)
        for c in range(channels):
            plane, led, variance = c * height * width, guide if c else np.float32(0), at(noise, c * AREA)
            energy = at(lead, c * (members + 2) * AREA)
            for source, out in ((at(pilot, plane), energy), (at(noisy, plane), signal)):
                for n in range(members):
                    dct(at(source, group[n]), width, at(out, n * AREA))
                _mix(out, members)
            for i in range(members * AREA):
                energy[i] = energy[i] * energy[i] if i & (AREA - 1) else np.float32(0)
            kept = np.float32(0)
            for n in range(members):
                for f in range(AREA):
                    i = n * AREA + f
                    s = share[4 * AREA + f] * energy[i] + led * lead[i] + TINY
                    s += share[f] * energy[i - SIZE] + share[AREA + f] * energy[i + SIZE]
                    s += share[2 * AREA + f] * energy[i - 1] + share[3 * AREA + f] * energy[i + 1]
                    gain = s / (s + variance[f])
                    signal[i] *= gain
                    kept += gain * gain
            _mix(signal, members)
            for n in range(members):
                add_inverse(at(total, plane + group[n]), width, at(signal, n * AREA), np.float32(1) / kept)
                add_level(at(weight, plane + group[n]), width, np.float32(members) / kept)
