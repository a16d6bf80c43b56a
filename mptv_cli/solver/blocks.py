"""An empirical Wiener filter on 8×8 DCT blocks, vectorised across each row of blocks."""

from __future__ import annotations

import numpy as np

from .compiled import Floats, loop

SIZE = 8
_N = np.arange(SIZE)
DCT = (np.cos(np.pi * np.outer(_N, _N + 0.5) / SIZE) * np.sqrt(np.where(_N, 2, 1) / SIZE)[:, None]).astype(np.float32)
_C0, _C1, _C2, _C3, _C5, _C6, _C7 = (DCT[n, 0] for n in (0, 1, 2, 3, 5, 6, 7))
LANES = 32  # blocks transformed together; their coefficients stay in the fastest cache
AREA = SIZE * SIZE


@loop
def _forward(a: Floats, b: Floats) -> None:
    """Transform down each block of `a` and store it transposed in `b`; twice makes the 2-D DCT."""
    for n in range(SIZE):
        for j in range(LANES):
            i, o, s = n * LANES + j, n * SIZE * LANES + j, SIZE * LANES
            s0, s1, s2 = a[i] + a[i + 7 * s], a[i + s] + a[i + 6 * s], a[i + 2 * s] + a[i + 5 * s]
            d0, d1, d2 = a[i] - a[i + 7 * s], a[i + s] - a[i + 6 * s], a[i + 2 * s] - a[i + 5 * s]
            s3, d3 = a[i + 3 * s] + a[i + 4 * s], a[i + 3 * s] - a[i + 4 * s]
            b[o] = _C0 * (s0 + s1 + s2 + s3)
            b[o + LANES] = _C1 * d0 + _C3 * d1 + _C5 * d2 + _C7 * d3
            b[o + 2 * LANES] = _C2 * (s0 - s3) + _C6 * (s1 - s2)
            b[o + 3 * LANES] = _C3 * d0 - _C7 * d1 - _C1 * d2 - _C5 * d3
            b[o + 4 * LANES] = _C0 * (s0 - s1 - s2 + s3)
            b[o + 5 * LANES] = _C5 * d0 - _C1 * d1 + _C7 * d2 + _C3 * d3
            b[o + 6 * LANES] = _C6 * (s0 - s3) - _C2 * (s1 - s2)
            b[o + 7 * LANES] = _C7 * d0 - _C5 * d1 + _C3 * d2 - _C1 * d3


@loop
def _backward(a: Floats, b: Floats) -> None:
    """As `_forward`, for the inverse DCT."""
    for n in range(SIZE):
        for j in range(LANES):
            i, o, s = n * LANES + j, n * SIZE * LANES + j, SIZE * LANES
            p, q = _C0 * (a[i] + a[i + 4 * s]), _C0 * (a[i] - a[i + 4 * s])
            r, t = _C2 * a[i + 2 * s] + _C6 * a[i + 6 * s], _C6 * a[i + 2 * s] - _C2 * a[i + 6 * s]
            a1, a3, a5, a7 = a[i + s], a[i + 3 * s], a[i + 5 * s], a[i + 7 * s]
            d0, d1 = _C1 * a1 + _C3 * a3 + _C5 * a5 + _C7 * a7, _C3 * a1 - _C7 * a3 - _C1 * a5 - _C5 * a7
            d2, d3 = _C5 * a1 - _C1 * a3 + _C7 * a5 + _C3 * a7, _C7 * a1 - _C5 * a3 + _C3 * a5 - _C1 * a7
            b[o], b[o + 7 * LANES] = p + r + d0, p + r - d0
            b[o + LANES], b[o + 6 * LANES] = q + t + d1, q + t - d1
            b[o + 2 * LANES], b[o + 5 * LANES] = q - t + d2, q - t - d2
            b[o + 3 * LANES], b[o + 4 * LANES] = p - r + d3, p - r - d3


@loop
def _transform(plane: Floats, top: int, left: int, count: int, out: Floats, scratch: Floats) -> None:
    """The DCT of `count` blocks side by side, as out[frequency × LANES + block]."""
    for r in range(SIZE):
        row = plane[top + r, left:]
        for j in range(count):
            for c in range(SIZE):
                out[(r * SIZE + c) * LANES + j] = row[j * SIZE + c]
    _forward(out, scratch)
    _forward(scratch, out)


@loop
def wiener_pass(
    noisy: Floats,
    pilot: Floats,
    variance: Floats,
    guide: float,
    spread: float,
    top: int,
    left: int,
    total: Floats,
    weight: Floats,
) -> None:
    """Filter the blocks of one tiling, whose first corner is (top, left), and add them to `total` and `weight`.

    A coefficient is multiplied by s / (s + variance[channel, frequency]), where s is the pilot's energy at
    that frequency, plus `spread` times that of its four neighbours, plus `guide` times the first channel's.
    Blocks that let little noise through count for more.
    """
    channels, height, width = noisy.shape
    edge = SIZE * LANES
    signal, scratch = np.zeros(AREA * LANES, np.float32), np.zeros(AREA * LANES, np.float32)
    energy, lead = np.zeros(AREA * LANES, np.float32), np.zeros(AREA * LANES, np.float32)
    kept = np.empty(LANES, np.float32)
    blocks, near, one = (width - left) // SIZE, np.float32(spread), np.float32(1)
    for y in range(top, height - SIZE + 1, SIZE):
        for first in range(0, blocks, LANES):
            x, count = left + first * SIZE, min(LANES, blocks - first)
            for c in range(channels):
                _transform(pilot[c], y, x, count, energy, scratch)
                _transform(noisy[c], y, x, count, signal, scratch)
                energy[:LANES] = 0  # the block's mean says nothing about its texture
                for i in range(AREA * LANES):
                    energy[i] *= energy[i]
                kept[:] = 1
                share = np.float32(guide if c else 0)
                for f in range(1, AREA):
                    at, noise = f * LANES, variance[c, f]
                    own, coefficients, led = energy[at:], signal[at:], lead[at:]
                    north = energy[at - edge if f >= SIZE else at :]
                    south = energy[at + edge if f < AREA - SIZE else at :]
                    west = energy[at - LANES if f % SIZE else at :]
                    east = energy[at + LANES if (f + 1) % SIZE else at :]
                    for j in range(LANES):
                        s = own[j] + near * (north[j] + south[j] + west[j] + east[j]) + share * led[j]
                        gain = s / (s + noise)
                        coefficients[j] *= gain
                        kept[j] += gain * gain
                if c == 0 and channels > 1:
                    for i in range(AREA * LANES):
                        lead[i] = energy[i]
                _backward(signal, scratch)
                _backward(scratch, signal)
                for j in range(LANES):
                    kept[j] = one / kept[j]
                for r in range(SIZE):
                    sums, weights = total[c, y + r, x:], weight[c, y + r, x:]
                    for j in range(count):
                        trust = kept[j]
                        for k in range(SIZE):
                            sums[j * SIZE + k] += trust * signal[(r * SIZE + k) * LANES + j]
                            weights[j * SIZE + k] += trust
