"""Camera shake from the picture alone: from coarse to fine, alternate between a cartoon of the scene and a kernel.

The cartoon minimises ‖y − k * x‖² + price · ‖Dx‖₀ by half-quadratic splitting (Xu et al., CVPR 2013), optionally with
a sparse or bounded intensity (Pan et al., CVPR 2014). The kernel's canvas follows its support, so no size is needed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...solver.core.compiled import Floats, Mask, loop
from ...solver.core.operators import Spectrum, fast_size, fft, gradient, gradient_norm, ifft, laplacian, transfer
from ..clean import Kernel, trim
from .kernel_step import fitted, recentred, tidied, zoomed
from .pyramid import STEP, Pyramid


@dataclass(frozen=True)
class Start:
    """One way down the pyramid. The problem has many local minima, and no single way avoids them all."""

    name: str
    prices: tuple[float, float]  # of a gradient, at the coarsest level and at the finest; the contrast is 1
    ridges: tuple[
        float, float
    ]  # on the kernel, likewise. It keeps the sharp outlines of clipped lamps from passing for no blur
    edge_share: float  # of the gradients: the strongest, to which the kernel is fitted
    tie: float = 0.0  # of the cartoon to its bounded intensities, over that to its gradients
    dark: float | None = None  # intensities below this are zero, as at night; None keeps them to [0, 1], as in print
    power: float = 1.0  # raises the intensities towards linear light
    coarsest: int = 25  # pixels of the picture's shorter side
    faint: float = 0.04  # see `tidied`
    room: int = 8  # pixels by which the kernel may grow at each level


STARTS = (
    Start("edges", (0.008, 0.0008), (1.0, 1.0), 0.2),
    Start("short", (0.008, 0.0008), (0.3, 0.03), 0.2, coarsest=70, room=4),
    Start("lamps", (0.012, 0.0008), (3.0, 7.0), 0.2, tie=0.15, dark=0.15, power=1.4),
    Start("print", (0.004, 0.0005), (1.0, 1.0), 0.5, tie=0.2),
    Start("long", (0.008, 0.0008), (5.0, 0.3), 0.15, tie=0.1, room=30),
)
LEVELS = 10  # over which the price falls, at the most
MOST_SHARE = 0.25  # of a level's shorter side: the widest kernel
LONGEST = 80  # pixels; a kernel that has grown this long is taken no further down
ALTERNATIONS = 5  # at each level
EASING = 0.7  # a level's last price over its first, so that finer edges come to help
STIFFEST, STIFFENING = 30.0, 2.5  # the splitting's last penalty, and its growth in each step
EDGE = 0.02  # fainter gradients say nothing about the kernel
KERNEL_STEPS = 30
SPECK = 0.01  # see `tidied`
GAP, STRAY = 5, 0.15  # pixels, and share of the light: lighter pieces further from the rest are dropped
CLIPPED = 0.97  # of white


def descend(pyramid: Pyramid, start: Start, longest: int | None = None) -> tuple[Kernel, int]:
    """A kernel, and the level that it belongs to. `longest` limits its side, in pixels of the picture."""
    top, kernel = pyramid.top(start.coarsest), np.ones((1, 1))
    bottom = min(1, top) if min(pyramid.size) > 300 else 0
    for level in range(top, bottom - 1, -1):
        plane = np.maximum(pyramid.plane(level), 0) ** np.float32(start.power)
        most = max(5.0, MOST_SHARE * min(plane.shape)) if longest is None else max(3.0, longest / STEP**level)
        kernel = zoomed(kernel, STEP) if level < top else kernel
        radii = np.array(trim(kernel).shape) // 2
        shape = tuple(int(min(2 * (r + max(start.room, 0.3 * radii.max())), most)) | 1 for r in radii)
        ends = [min(1.0, (top - level + part) / min(top + 1, LEVELS)) for part in (0, 0.8)]
        prices = np.geomspace(*(start.prices[0] ** (1 - end) * start.prices[1] ** end for end in ends), ALTERNATIONS)
        prices *= np.geomspace(EASING**-0.5, EASING**0.5, ALTERNATIONS)
        ridge = start.ridges[0] ** (1 - ends[0]) * start.ridges[1] ** ends[0]
        kernel = _alternate(plane, recentred(kernel, shape), start, prices, ridge)
        if max(trim(kernel).shape) > LONGEST and level > 1:
            break
    return trim(kernel), level


def _alternate(plane: Floats, kernel: Kernel, start: Start, prices: np.ndarray, ridge: float) -> Kernel:
    low, high = np.percentile(plane[::2, ::2], [0.5, 99.5])
    span = np.float32(max(high - low, 0.25 * np.ptp(plane), 1e-9))
    shape = tuple(fast_size(n + k + 4) for n, k in zip(plane.shape, kernel.shape, strict=True))
    y = seen = _wrapped((plane - np.float32(low)) / span, shape)
    inside, linked, clipped = np.zeros((3, *shape), bool)
    inside[: plane.shape[0], : plane.shape[1]] = linked[: plane.shape[0] - 1, : plane.shape[1] - 1] = True
    clipped[inside] = (plane > CLIPPED).ravel() & (start.dark is not None)
    rough = laplacian(shape)
    for price in prices:
        k = transfer(kernel, shape)
        x, ax = _cartoon(y, k, rough, float(price), start)
        y = np.where(inside & ~(clipped & (ax > seen)), seen, ax)  # the model stands in where nothing was seen
        edges = fft(_strong_gradients(x, linked, start.edge_share))
        power = (edges.real**2 + edges.imag**2).sum(axis=0)
        slope = (edges.conj() * fft(gradient(y))).sum(axis=0) - power * k
        kernel = tidied(fitted(kernel, power, slope, shape, KERNEL_STEPS, ridge), start.faint, SPECK)
        pieces, _ = ndimage.label(ndimage.maximum_filter(kernel > 0, GAP))
        light = np.bincount(pieces.ravel(), kernel.ravel())
        kernel = recentred(kernel * (light >= min(STRAY, light.max()))[pieces], kernel.shape)
    return kernel


def _strong_gradients(x: Floats, linked: Mask, share: float) -> Floats:
    heights = gradient_norm(x[None]) * linked
    return gradient(x) * (heights > max(EDGE, float(np.quantile(heights[::3, ::3], 1 - share))))


def _cartoon(y: Floats, k: Spectrum, rough: Floats, price: float, start: Start) -> tuple[Floats, Floats]:
    """x and k * x. Inactive gradients are forbidden, as in the paper, and the threshold falls as the penalty grows."""
    data, gain = k.conj() * fft(y), k.real**2 + k.imag**2
    x, pull, spectrum, penalty = y.copy(), np.empty_like(y), np.empty_like(k), 2 * price
    bounds = (0.0, 1.0) if start.dark is None else (start.dark, np.inf)
    stiffness = rough + np.float32(start.tie)
    while penalty < STIFFEST:
        _hard_step(x, price / penalty, penalty, start.tie, *bounds, pull)
        _solve_step(fft(pull, spectrum).view(np.float32), data.view(np.float32), gain, stiffness, penalty)
        ifft(spectrum, x)
        penalty *= STIFFENING
    return x, ifft(fft(x, spectrum) * k, pull)


@loop
def _hard_step(x: Floats, least: float, penalty: float, tie: float, low: float, high: float, out: Floats) -> None:
    """out = penalty · (Dᵀz + tie · v). z is Dx where ‖Dx‖² > least; v is x up to `high`, and zero below `low`."""
    height, width = x.shape
    above, down, across = np.zeros(width, np.float32), np.zeros(width, np.float32), np.zeros(width + 1, np.float32)
    limit, scale, share, bottom, top = (
        np.float32(least),
        np.float32(penalty),
        np.float32(tie),
        np.float32(low),
        np.float32(high),
    )
    for i in range(height):
        here, below, row = x[i], x[(i + 1) % height], out[i]
        for j in range(width - 1):
            down[j] = here[j + 1]
        down[width - 1] = here[0]
        for j in range(width):
            v, h = below[j] - here[j], down[j] - here[j]
            keep = scale * np.float32(v * v + h * h > limit)
            down[j], across[j + 1] = keep * v, keep * h
        across[0] = across[width]
        for j in range(width):
            bounded = min(here[j], top) * np.float32(here[j] > bottom)
            row[j] = above[j] - down[j] + across[j] - across[j + 1] + scale * share * bounded
            above[j] = down[j]
    for j in range(width):
        out[0, j] += above[j]


@loop
def _solve_step(spectrum: Floats, data: Floats, gain: Floats, stiffness: Floats, penalty: float) -> None:
    """spectrum ← (data + spectrum) / (gain + penalty · stiffness); the first two hold pairs of real and imaginary."""
    out, given, g, s = spectrum.reshape(-1), data.reshape(-1), gain.reshape(-1), stiffness.reshape(-1)
    for i in range(g.size):
        inverse = np.float32(1) / (g[i] + np.float32(penalty) * s[i])
        out[2 * i] = (out[2 * i] + given[2 * i]) * inverse
        out[2 * i + 1] = (out[2 * i + 1] + given[2 * i + 1]) * inverse


def _wrapped(plane: Floats, shape: tuple[int, ...]) -> Floats:
    """The plane, padded by ramps that lead from each border to the opposite one."""
    for axis, size in enumerate(shape):
        lines = plane.swapaxes(0, axis)
        share = np.linspace(0, 1, size - len(lines) + 2, dtype=np.float32)[1:-1, None]
        plane = np.concatenate([lines, (1 - share) * lines[-1] + share * lines[0]]).swapaxes(0, axis)
    return np.ascontiguousarray(plane)
