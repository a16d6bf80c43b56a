"""A denoiser for groups of similar 8×8 blocks: an empirical Wiener filter, as in the second step of BM3D.

Each group is transformed by a DCT within its blocks and a Hadamard transform across them. The coefficients are shrunk
according to their energy in a pilot estimate, and transformed back.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...system.pairs import each
from .compiled import TINY, Floats, loop
from .sizes import AREA, SIZE, WIDTH

if TYPE_CHECKING:
    from .pointers import at, room
    from .vectors import add_inverse, add_level, dct, distances, hadamard, index_of_least

BANDS = 4  # of rows, in which the groups are filtered
NO_MATCH = np.float32(1e30)  # the score of a block that is no candidate, or is taken already
Groups = NDArray[np.int64]  # (groups, members): the flat index of each block's top left pixel

# (4, 8, 8): 1 where a DCT coefficient has a neighbour above, below, to its left and to its right.
_NEIGHBOURS = np.array([edge for axis in np.indices((SIZE, SIZE)) for edge in (axis > 0, axis < SIZE - 1)], np.float32)


def match(plane: Floats, top: int, left: int, radius: int, members: int) -> Groups:
    """Tile a plane with 8×8 blocks, and find for each of them the most similar blocks nearby.

    Blocks are compared by their squared difference, with their means subtracted.

    Args:
        plane: The image, float32, (rows, columns).
        top: The row at which the tiling starts.
        left: The column at which it starts.
        radius: How far to search along each axis, in pixels.
        members: The number of blocks in a group.

    Returns:
        The flat index of each block's top left pixel, (groups, members). A group starts with the block of the tiling,
        and the others follow, best first. If there are too few, the first block is repeated.

    Example:
        These stripes repeat every three columns.

        >>> stripes = np.tile(np.float32([0, 1, 5]), (8, 4))
        >>> match(stripes, 0, 0, radius=4, members=2).tolist()
        [[0, 3]]
    """
    height, width = plane.shape
    corners = np.add.outer(width * np.arange(top, height - SIZE + 1, SIZE), np.arange(left, width - SIZE + 1, SIZE))
    groups = np.repeat(corners.reshape(-1, 1), members, axis=1)
    padded = np.pad(plane, [(0, -(-WIDTH // width)), (0, 0)])  # `distances` reads a little beyond the last block
    each(lambda half: _match(padded, height, half, radius), np.array_split(groups, 2))
    return groups


@loop
def _match(plane: Floats, height: int, groups: Groups, radius: int) -> None:
    """Fill in each group after its first block: score all candidates, and then take the best of the rest each time."""
    width, (count, members) = plane.shape[1], groups.shape
    span = (2 * radius + WIDTH) // WIDTH * WIDTH  # the scores for one row of candidates, in whole vectors
    scores = room((2 * radius + 1) * span)
    for number in range(count):
        group = at(groups, number * members)
        y, x = group[0] // width, group[0] % width
        top, left = max(0, y - radius), max(0, x - radius)
        rows, columns = min(height - SIZE, y + radius) + 1 - top, min(width - SIZE, x + radius) + 1 - left
        for i in range(rows):
            for j in range(0, columns, WIDTH):
                distances(at(plane, group[0]), at(plane, (top + i) * width + left + j), width, at(scores, i * span + j))
            for j in range(columns, span):
                scores[i * span + j] = NO_MATCH
        scores[(y - top) * span + x - left] = NO_MATCH
        for n in range(1, members):
            best = index_of_least(scores, rows * span)
            if scores[best] < NO_MATCH:
                group[n], scores[best] = (top + best // span) * width + left + best % span, NO_MATCH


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
    """Denoise the groups in every channel, and accumulate the results. The denoised image is `total / weight`.

    Each coefficient is multiplied by s / (s + variance), where s estimates the signal's energy from the pilot. The mean
    of each block is preserved. A group that lets less noise through gets a greater weight.

    Args:
        noisy: The image to denoise, (channels, rows, columns).
        pilot: An estimate of the clean image, in the same shape.
        groups: The blocks, (groups, 4 or 8), from `match`.
        variance: The variance of the noise in each DCT coefficient, (channels, 64).
        guide: The share of the first channel's energy that is added to s in the other channels.
        spread: The share of each of the four neighbouring coefficients' energy that is added to s.
        total: The weighted, denoised blocks are added to it, (channels, rows, columns).
        weight: Their weights are added to it, in the same shape.

    Example:
        Under a flat pilot, all variation within a block counts as noise.

        >>> noisy = np.tile(np.float32([0.4, 0.6]), (1, 8, 4))
        >>> pilot, total, weight = np.zeros((3, 1, 8, 8), np.float32)
        >>> variance = np.full((1, 64), 0.01, np.float32)
        >>> wiener_pass(noisy, pilot, match(pilot[0], 0, 0, 1, 4), variance, 0.0, 0.0, total, weight)
        >>> bool(np.allclose(total / weight, 0.5, atol=1e-4))
        True
    """
    assert groups.shape[1] in (4, 8)
    neighbour_shares = spread * _NEIGHBOURS
    # A coefficient at the edge of the spectrum counts again for each neighbour that it lacks.
    centre_share = 1 + 4 * spread - neighbour_shares.sum(axis=0, keepdims=True)
    shares = np.concatenate([neighbour_shares, centre_share])
    # `dct` transposes the coefficients, and the unscaled `_mix` multiplies their variance by the number of members.
    noise = groups.shape[1] * variance.reshape(-1, SIZE, SIZE).swapaxes(1, 2).copy()
    noise[:, 0, 0] = 0

    def filter_band(band: Groups) -> None:
        # A block of padding at either end keeps the reads of neighbouring coefficients within the array.
        energies = np.zeros((len(noisy), groups.shape[1] + 2, AREA), np.float32)
        _filter(noisy, pilot, band, noise, np.float32(guide), shares, energies, total, weight)

    # Two bands are filtered at once if their blocks cannot meet, so the result does not depend on the threads.
    bands, block_span = np.array_split(groups, BANDS), SIZE * noisy.shape[-1]
    for first, second in zip(bands[:2], bands[2:], strict=True):
        if second.size and first.max() + block_span < second.min():
            each(filter_band, [first, second])
        else:
            filter_band(np.concatenate([first, second]))


@loop
def _mix(spectra: Floats, members: int) -> None:
    """Apply the unscaled Hadamard transform across a group's blocks. Doing so twice multiplies by `members`."""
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
    """Run the loop of `wiener_pass`. `shares` weights a coefficient's four neighbours and then itself."""
    (channels, height, width), (count, members) = noisy.shape, groups.shape
    signal, share, first_energy = room(members * AREA), at(shares, 0), at(energies, AREA)
    for number in range(count):
        group = at(groups, number * members)
        for c in range(channels):
            plane, guide_share, variance = c * height * width, guide if c else np.float32(0), at(noise, c * AREA)
            energy = at(first_energy, c * (members + 2) * AREA)
            for source, out in ((at(pilot, plane), energy), (at(noisy, plane), signal)):
                for n in range(members):
                    dct(at(source, group[n]), width, at(out, n * AREA))
                _mix(out, members)
            for i in range(members * AREA):
                energy[i] = energy[i] * energy[i] if i & (AREA - 1) else np.float32(0)
            passed_noise = np.float32(0)
            for n in range(members):
                for f in range(AREA):
                    i = n * AREA + f
                    s = share[4 * AREA + f] * energy[i] + guide_share * first_energy[i] + TINY
                    s += share[f] * energy[i - SIZE] + share[AREA + f] * energy[i + SIZE]
                    s += share[2 * AREA + f] * energy[i - 1] + share[3 * AREA + f] * energy[i + 1]
                    gain = s / (s + variance[f])
                    signal[i] *= gain
                    passed_noise += gain * gain
            _mix(signal, members)
            for n in range(members):
                add_inverse(at(total, plane + group[n]), width, at(signal, n * AREA), np.float32(1) / passed_noise)
                add_level(at(weight, plane + group[n]), width, np.float32(members) / passed_noise)
