"""The fused pointwise steps of ADMM, on stacks of shape (channels, *space).

Each split `a = Lx` with scaled multiplier `b` and over-relaxation α keeps one array, `state = b + (1 − α) a`:

    t ← α Lx + state      a ← prox(t)      state ← t − α a      and the x-step receives  a − b = 2a − t
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .compiled import Floats, loop

TWO = np.float32(2)
TINY = np.float32(1e-30)
R2, R3, R6 = (np.float32(n**-0.5) for n in (2, 3, 6))


@loop
def to_opponent(stack: Floats) -> None:
    """Turn RGB into an orthonormal luminance and two chrominances, in place. Grey is left alone."""
    if stack.shape[0] == 3:
        first, second, third = stack[0].reshape(-1), stack[1].reshape(-1), stack[2].reshape(-1)
        for i in range(first.size):
            r, g, b = first[i], second[i], third[i]
            first[i], second[i], third[i] = R3 * (r + g + b), R2 * (r - b), R6 * (r - TWO * g + b)


@loop
def to_rgb(stack: Floats) -> None:
    """The inverse of `to_opponent`."""
    if stack.shape[0] == 3:
        first, second, third = stack[0].reshape(-1), stack[1].reshape(-1), stack[2].reshape(-1)
        for i in range(first.size):
            lum, p, q = R3 * first[i], R2 * second[i], R6 * third[i]
            first[i], second[i], third[i] = lum + p + q, lum - TWO * q, lum - p + q


@loop
def data_step(
    ax: Floats, y: Floats, m: Floats, side: NDArray[np.int8], state: Floats, mu: float, alpha: float, cap: float
) -> None:
    """u = (m y + μ t) / (m + μ), and `ax` becomes u − d. Where `side` is ±1, a t beyond the clipped y is free.

    No sample pulls harder than `cap`, which makes the misfit Huber's.
    """
    a, penalty, most = np.float32(alpha), np.float32(mu), np.float32(cap / mu)
    blurred, data, weights = ax.reshape(-1), y.reshape(-1), m.reshape(-1)
    sides, kept = side.reshape(-1), state.reshape(-1)
    for i in range(blurred.size):
        t = a * blurred[i] + kept[i]
        gap = data[i] - t
        pull = weights[i] / (weights[i] + penalty)
        u = t if np.float32(sides[i]) * gap < 0 else t + max(min(pull * gap, most), -most)
        kept[i] = t - a * u
        blurred[i] = TWO * u - t


@loop
def gradient_step(
    x: Floats, w: Floats, scale: float, state: Floats, rho: float, alpha: float, rows: Floats, out: Floats
) -> None:
    """z = shrink(t, scale · w / ρ) on one plane, and `out` = ρ Dᵀ(z − e). `rows` is scratch, (3, columns + 1)."""
    height, width = x.shape
    a, penalty, per_weight = np.float32(alpha), np.float32(rho), np.float32(scale / rho)
    across, above, shifted = rows[0], rows[1], rows[2]
    above[:] = 0
    for i in range(height):
        here, below, sv, sh, wi, row = x[i], x[(i + 1) % height], state[0, i], state[1, i], w[i], out[i]
        for j in range(width - 1):
            shifted[j] = here[j + 1]
        shifted[width - 1] = here[0]
        for j in range(width):
            tv = a * (below[j] - here[j]) + sv[j]
            th = a * (shifted[j] - here[j]) + sh[j]
            norm = np.sqrt(tv * tv + th * th)
            keep = max(norm - wi[j] * per_weight, np.float32(0)) / max(norm, TINY)
            sv[j], sh[j] = tv - a * keep * tv, th - a * keep * th
            reflect = penalty * (TWO * keep - np.float32(1))
            across[j + 1], shifted[j] = reflect * th, reflect * tv
        across[0] = across[width]
        for j in range(width):
            row[j] = above[j] - shifted[j] + across[j] - across[j + 1]
            above[j] = shifted[j]
    for j in range(width):
        out[0, j] += above[j]


@loop
def volume_gradient_step(
    x: Floats, w: Floats, aspect: float, state: Floats, rho: float, alpha: float, rows: Floats, out: Floats
) -> None:
    """`gradient_step` on a volume, whose Z differences are scaled by `aspect`."""
    depth, height, width = x.shape
    a, penalty, per_weight, deep = np.float32(alpha), np.float32(rho), np.float32(1 / rho), np.float32(aspect)
    across, down, behind = rows[0], rows[1], rows[2]
    out[:] = 0
    for k in range(depth):
        for i in range(height):
            here, below, beyond, wi = x[k, i], x[k, (i + 1) % height], x[(k + 1) % depth, i], w[k, i]
            sz, sv, sh = state[0, k, i], state[1, k, i], state[2, k, i]
            for j in range(width - 1):
                down[j] = here[j + 1]
            down[width - 1] = here[0]
            for j in range(width):
                tz = a * deep * (beyond[j] - here[j]) + sz[j]
                tv = a * (below[j] - here[j]) + sv[j]
                th = a * (down[j] - here[j]) + sh[j]
                norm = np.sqrt(tz * tz + tv * tv + th * th)
                keep = max(norm - wi[j] * per_weight, np.float32(0)) / max(norm, TINY)
                sz[j], sv[j], sh[j] = tz - a * keep * tz, tv - a * keep * tv, th - a * keep * th
                reflect = penalty * (TWO * keep - np.float32(1))
                across[j + 1], down[j], behind[j] = reflect * th, reflect * tv, reflect * tz * deep
            across[0] = across[width]
            row = out[k, i]
            for j in range(width):
                row[j] += across[j] - across[j + 1] - down[j] - behind[j]
            row = out[k, (i + 1) % height]
            for j in range(width):
                row[j] += down[j]
            row = out[(k + 1) % depth, i]
            for j in range(width):
                row[j] += behind[j]


@loop
def relax(x: Floats, state: Floats, alpha: float, out: Floats) -> None:
    """t = α x + state, left in both `state` and `out`."""
    source, kept, copy, a = x.reshape(-1), state.reshape(-1), out.reshape(-1), np.float32(alpha)
    for i in range(source.size):
        kept[i] = copy[i] = a * source[i] + kept[i]


@loop
def clip(stack: Floats, floor: Floats, ceiling: Floats) -> None:
    """Clip every plane to [floor, ceiling] in place; the floor is a stack and the ceiling a plane."""
    top = ceiling.reshape(-1)
    for c in range(stack.shape[0]):
        values, bottom = stack[c].reshape(-1), floor[c].reshape(-1)
        for i in range(values.size):
            values[i] = max(min(values[i], top[i]), bottom[i])


@loop
def image_step(v: Floats, state: Floats, nu: float, alpha: float, out: Floats) -> None:
    """Finish the split that `relax` began, given v = prox(t), and add ν (v − f) to `out`."""
    new, kept, total = v.reshape(-1), state.reshape(-1), out.reshape(-1)
    a, penalty = np.float32(alpha), np.float32(nu)
    for i in range(new.size):
        total[i] += penalty * (TWO * new[i] - kept[i])
        kept[i] -= a * new[i]


@loop
def spectrum_step(
    data: NDArray[np.complex64], prior: NDArray[np.complex64], k: NDArray[np.complex64], inverse: Floats, mu: float
) -> None:
    """X = (μ K̄ data + prior) · inverse on one plane. `prior` becomes X and `data` becomes K X."""
    d, p, kk = data.reshape(-1).view(np.float32), prior.reshape(-1).view(np.float32), k.reshape(-1).view(np.float32)
    gain, penalty = inverse.reshape(-1), np.float32(mu)
    for i in range(gain.size):
        kr, ki, dr, di = kk[2 * i], kk[2 * i + 1], d[2 * i], d[2 * i + 1]
        re = (penalty * (kr * dr + ki * di) + p[2 * i]) * gain[i]
        im = (penalty * (kr * di - ki * dr) + p[2 * i + 1]) * gain[i]
        p[2 * i], p[2 * i + 1] = re, im
        d[2 * i], d[2 * i + 1] = kr * re - ki * im, kr * im + ki * re
