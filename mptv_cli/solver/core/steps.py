"""The fused pointwise steps of ADMM, on stacks of shape (channels, *space).

Each split `a = Lx` with scaled multiplier `b` and over-relaxation α keeps one array, `state = b + (1 − α) a`:

    t ← α Lx + state      a ← prox(t)      state ← t − α a      and the x-step receives  a − b = 2a − t
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .compiled import TINY, Floats, loop
from .pointers import at

TWO = np.float32(2)
R2, R3, R6 = (np.float32(n**-0.5) for n in (2, 3, 6))


@loop
def to_opponent(stack: Floats) -> None:
    """Turn RGB into an orthonormal luminance and two chrominances, in place."""
    area = stack.size // 3
    first, second, third = at(stack, 0), at(stack, area), at(stack, 2 * area)
    for i in range(area):
        r, g, b = first[i], second[i], third[i]
        first[i], second[i], third[i] = R3 * (r + g + b), R2 * (r - b), R6 * (r - TWO * g + b)


@loop
def to_rgb(stack: Floats) -> None:
    """The inverse of `to_opponent`."""
    area = stack.size // 3
    first, second, third = at(stack, 0), at(stack, area), at(stack, 2 * area)
    for i in range(area):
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
    blurred, data, weights = at(ax, 0), at(y, 0), at(m, 0)
    sides, kept = at(side, 0), at(state, 0)
    for i in range(ax.size):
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
    across, above, shifted = at(rows, 0), at(rows, width + 1), at(rows, 2 * width + 2)
    for j in range(width):
        above[j] = 0
    for i in range(height):
        line = i * width
        here, below = at(x, line), at(x, line + width if i + 1 < height else 0)
        sv, sh, wi, row = at(state, line), at(state, x.size + line), at(w, line), at(out, line)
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
    row = at(out, 0)
    for j in range(width):
        row[j] += above[j]


@loop
def volume_gradient_step(
    x: Floats, w: Floats, aspect: float, state: Floats, rho: float, alpha: float, rows: Floats, out: Floats
) -> None:
    """`gradient_step` on a volume, whose Z differences are scaled by `aspect`."""
    depth, height, width = x.shape
    a, penalty, per_weight, deep = np.float32(alpha), np.float32(rho), np.float32(1 / rho), np.float32(aspect)
    across, down, behind = at(rows, 0), at(rows, width + 1), at(rows, 2 * width + 2)
    row = at(out, 0)
    for j in range(out.size):
        row[j] = 0
    for k in range(depth):
        for i in range(height):
            line = (k * height + i) * width
            lower, deeper = (k * height + (i + 1) % height) * width, ((k + 1) % depth * height + i) * width
            here, below, beyond, wi = at(x, line), at(x, lower), at(x, deeper), at(w, line)
            sz, sv, sh = at(state, line), at(state, x.size + line), at(state, 2 * x.size + line)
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
            row = at(out, line)
            for j in range(width):
                row[j] += across[j] - across[j + 1] - down[j] - behind[j]
            row = at(out, lower)
            for j in range(width):
                row[j] += down[j]
            row = at(out, deeper)
            for j in range(width):
                row[j] += behind[j]


@loop
def relax(x: Floats, state: Floats, alpha: float, out: Floats) -> None:
    """t = α x + state, left in both `state` and `out`."""
    source, kept, copy, a = at(x, 0), at(state, 0), at(out, 0), np.float32(alpha)
    for i in range(x.size):
        kept[i] = copy[i] = a * source[i] + kept[i]


@loop
def clip(stack: Floats, floor: Floats, ceiling: Floats) -> None:
    """Clip every plane to [floor, ceiling] in place; the floor is a stack and the ceiling a plane."""
    top, area = at(ceiling, 0), ceiling.size
    for c in range(stack.shape[0]):
        values, bottom = at(stack, c * area), at(floor, c * area)
        for i in range(area):
            values[i] = max(min(values[i], top[i]), bottom[i])


@loop
def image_step(v: Floats, state: Floats, nu: float, alpha: float, out: Floats) -> None:
    """Finish the split that `relax` began, given v = prox(t), and add ν (v − f) to `out`."""
    new, kept, total = at(v, 0), at(state, 0), at(out, 0)
    a, penalty = np.float32(alpha), np.float32(nu)
    for i in range(v.size):
        total[i] += penalty * (TWO * new[i] - kept[i])
        kept[i] -= a * new[i]


@loop
def spectrum_step(
    data: NDArray[np.complex64], prior: NDArray[np.complex64], k: NDArray[np.complex64], inverse: Floats, mu: float
) -> None:
    """X = (μ K̄ data + prior) · inverse on one plane. `prior` becomes X and `data` becomes K X."""
    d, p, kk = at(data, 0), at(prior, 0), at(k, 0)
    gain, penalty = at(inverse, 0), np.float32(mu)
    for i in range(inverse.size):
        kr, ki, dr, di = kk[2 * i], kk[2 * i + 1], d[2 * i], d[2 * i + 1]
        re = (penalty * (kr * dr + ki * di) + p[2 * i]) * gain[i]
        im = (penalty * (kr * di - ki * dr) + p[2 * i + 1]) * gain[i]
        p[2 * i], p[2 * i + 1] = re, im
        d[2 * i], d[2 * i + 1] = kr * re - ki * im, kr * im + ki * re
