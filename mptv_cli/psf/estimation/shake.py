"""Blind deconvolution: from coarse to fine, alternate between an image with very sparse gradients and a kernel."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft as small_fft
from scipy import ndimage

from ...solver.core.admm import Admm, Penalties
from ...solver.core.compiled import Floats
from ...solver.core.grid import Grid, Sensor, lay_out
from ...solver.core.operators import fft, gradient, gradient_norm, ifft

Kernel = NDArray[np.float64]


@dataclass(frozen=True)
class Start:
    """One way down the pyramid. The problem has many local minima, and no single way avoids them all."""

    price: float  # of an active gradient, in the first alternation of all
    variation: float  # a TV weight on top, which keeps fine print from turning into ripples
    edge_share: float  # the share of strongest gradients that vote on the kernel; few suits soft scenes
    room: float  # times the size, if that was a guess


# Intensities are in units of the image's contrast.
STARTS = (Start(0.011, 0.003, 1.0, 1.0), Start(0.011, 0.0, 0.06, 1.5), Start(0.035, 0.005, 1.0, 1.0))
JUDGING_PRICE = 0.002  # of the hard pursuit by which their kernels are compared
STEP = 1.35  # between the sizes of two levels
SMALLEST = 4.0  # pixels: the kernel's side at the coarsest level
ALTERNATIONS = 6  # at each level
EASING = 0.4  # a level's last price over its first, so that finer edges come to help
CHEAPENING = 1.1  # of the price from one level to the next
STIFFEST = 30.0  # ρ at which the hard pursuit ends
EDGE = 0.02  # fainter gradients do not vote on the kernel
RIDGE = 0.003  # on the kernel, as a share of the edges' energy
KERNEL_STEPS = 60  # of accelerated projected gradient
FAINT = 0.02  # of the peak: fainter entries are noise
SPECK = 0.02  # share of the light below which a detached piece is noise
# Last come alternations with a mild prior: a cartoon of the scene would leave its softness in the kernel.
POLISH_PRICES = np.geomspace(0.02, 0.003, 14)
POLISH_THRESHOLD = 0.09


def estimate_kernel(plane: Floats, size: int, exact_size: bool, threads: int) -> Kernel:
    """The odd-sized kernel, centred on its centroid, that blurred `plane`, whose contrast is 1."""

    def attempt(start: Start) -> tuple[float, Kernel, Start]:
        kernel = _descend(plane, size if exact_size else min(round(size * start.room), min(plane.shape) // 2), start)
        return _cost(plane, kernel), kernel, start

    with ThreadPoolExecutor(threads) as pool:
        _, kernel, start = min(pool.map(attempt, STARTS), key=lambda result: result[0])
    for price, edge_share in zip(POLISH_PRICES, np.geomspace(start.edge_share, 1, len(POLISH_PRICES)), strict=True):
        kernel = _improved(kernel, _soft_pursuit(lay_out(plane[None], kernel, Sensor()), float(price)), edge_share)
    return kernel


def _cost(plane: Floats, kernel: Kernel) -> float:
    """The pursuit's objective, times the ratio ‖Dx‖₁ / ‖Dx‖₂, without which a blurred solution would often win."""
    latent = _hard_pursuit(lay_out(plane[None], kernel, Sensor()), JUDGING_PRICE, 0.0)
    slopes = latent.grid.crop(gradient_norm(latent.x))
    objective = np.sum(latent.grid.residual(latent.ax) ** 2) + JUDGING_PRICE * np.count_nonzero(slopes > EDGE)
    return float(objective * slopes.sum() / max(np.sqrt(np.sum(slopes**2)), 1e-12))


def _descend(plane: Floats, size: int, start: Start) -> Kernel:
    levels, kernel = max(0, math.ceil(math.log(size / SMALLEST) / math.log(STEP))), np.ones((1, 1))
    for level in range(levels + 1):
        scale = STEP ** (level - levels)
        blurred = _shrunk(plane, scale)[None]
        kernel = _enlarged(kernel, STEP, math.ceil(size * scale) | 1)
        for price in np.geomspace(1, EASING, ALTERNATIONS) * start.price / CHEAPENING**level:
            latent = _hard_pursuit(lay_out(blurred, kernel, Sensor()), float(price), start.variation)
            kernel = _improved(kernel, latent, start.edge_share)
    return kernel


def _hard_pursuit(grid: Grid, price: float, variation: float) -> Admm:
    """Inactive gradients are forbidden, as in the paper; as ρ doubles, the threshold √(price / ρ) falls."""
    rho = 2 * price
    admm = Admm(grid, grid.y, Penalties(1.0, rho), alpha=1.0)
    while rho < STIFFEST:
        admm.step(np.where(gradient_norm(admm.x) > math.sqrt(price / rho), np.float32(variation), np.float32(np.inf)))
        rho *= 2
        admm.retune(Penalties(1.0, rho), keep=0)
    return admm


def _soft_pursuit(grid: Grid, price: float) -> Admm:
    admm = Admm(grid, grid.y, Penalties(0.2, 15 * price))
    inactive: Floats = np.full(grid.y.shape[1:], 0.3, np.float32)
    for _ in range(3):
        for _ in range(4):
            admm.step(np.float32(price) * inactive)
        inactive = 1 / (1 + (gradient_norm(admm.x) / np.float32(POLISH_THRESHOLD)) ** 2)
    return admm


def _improved(kernel: Kernel, latent: Admm, edge_share: float) -> Kernel:
    """The kernel that best turns the latent image's edges into the data's gradients."""
    grid, slopes = latent.grid, gradient_norm(latent.x)
    least = max(EDGE, float(np.quantile(slopes[::2, ::2], 1 - edge_share)))
    edges = gradient(latent.x[0]) * (slopes > least) * grid.m[0]
    seen = np.where(grid.m > 0, grid.y, latent.ax)[0]  # beyond the border, the model stands in for the data
    return _tidied(_fitted(edges, gradient(seen), kernel))


def _fitted(edges: Floats, target: Floats, start: Kernel) -> Kernel:
    """argmin ‖k * edges − target‖² + ridge ‖k‖² over k ≥ 0, through the two correlations that decide it."""
    radius, shape = len(start) // 2, edges.shape[1:]
    spectrum = fft(edges)

    def correlation(other: NDArray[np.complex64], reach: int) -> Kernel:
        full = ifft((spectrum.conj() * other).sum(axis=0), np.empty(shape, np.float32))
        return full[np.ix_(*(np.arange(-reach, reach + 1) % n for n in shape))].astype(float)

    auto, cross = correlation(spectrum, 2 * radius), correlation(fft(target), radius)
    if auto.max() <= 0:
        return start
    side = small_fft.next_fast_len(len(auto), real=True)
    padded = np.roll(np.pad(auto, (0, side - len(auto))), (-2 * radius, -2 * radius), (0, 1))
    normal = small_fft.rfft2(padded).real + RIDGE * auto.max()
    kernel = ahead = start
    for count in range(KERNEL_STEPS):
        slope = small_fft.irfft2(normal * small_fft.rfft2(ahead, (side, side)), (side, side))[
            : len(start), : len(start)
        ]
        kernel, last = np.maximum(ahead - (slope - cross) / normal.max(), 0), kernel
        ahead = kernel + count / (count + 3) * (kernel - last)
    return kernel if kernel.any() else start


def _tidied(kernel: Kernel) -> Kernel:
    """Without faint entries and specks, summing to 1, and moved by whole pixels onto its centroid."""
    pieces, _ = ndimage.label(kernel > FAINT * kernel.max(), np.ones((3, 3)))
    light = np.bincount(pieces.ravel(), kernel.ravel())
    light[0] = 0
    kernel = kernel * (light >= min(SPECK * light.sum(), light.max()))[pieces]
    kernel = ndimage.shift(kernel, np.rint(len(kernel) // 2 - np.array(ndimage.center_of_mass(kernel))), order=0)
    return np.asarray(kernel / kernel.sum())


def _shrunk(plane: Floats, scale: float) -> Floats:
    if scale == 1:
        return plane
    shape = [max(2, round(n * scale)) for n in plane.shape]
    smoothed = ndimage.gaussian_filter(plane, 0.45 * math.sqrt(scale**-2 - 1))
    return np.asarray(ndimage.affine_transform(smoothed, [1 / scale] * 2, output_shape=shape, order=1, mode="nearest"))


def _enlarged(kernel: Kernel, factor: float, size: int) -> Kernel:
    offset = len(kernel) // 2 - size // 2 / factor
    grown = ndimage.affine_transform(kernel, [1 / factor] * 2, offset, (size, size), order=1, mode="grid-constant")
    return np.asarray(grown / grown.sum())
