"""Blind deconvolution: from coarse to fine, alternate between an image with very sparse gradients and a kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft as small_fft
from scipy import ndimage

from .admm import Admm, Penalties
from .compiled import Floats
from .grid import Sensor, lay_out
from .operators import fft, gradient, gradient_norm, ifft

Kernel = NDArray[np.float64]


@dataclass(frozen=True)
class Schedule:
    """Intensities are in units of the image's contrast."""

    step: float = 1.35  # between the sizes of two levels
    alternations: float = 6  # at each level
    rounds: float = 3  # of the pursuit, in one alternation
    inner: float = 4
    price: float = 0.055  # of an inactive gradient, in a level's first alternation
    easing: float = 0.55  # last price over first, so that finer edges come to help
    threshold: float = 0.05  # the gradient that activates
    active_share: float = 0.0055  # of the price, for an active gradient
    rho: float = 15.0  # in the price
    mu: float = 0.2
    edge: float = 0.02  # fainter gradients do not vote on the kernel
    ridge: float = 0.003  # on the kernel, as a share of the edges' energy
    faint: float = 0.022  # of the peak: fainter entries are noise
    speck: float = 0.02  # share of the light below which a detached piece is noise
    polish: float = 6  # alternations at full size with a mild prior, which thin the kernel less
    polish_price: float = 0.003
    polish_threshold: float = 0.09
    polish_faint: float = 0.015


SCHEDULE = Schedule()
SMALLEST = 4.0  # pixels: the kernel's side at the coarsest level
KERNEL_STEPS = 60  # of accelerated projected gradient


def estimate_kernel(plane: Floats, size: int) -> Kernel:
    """The kernel, of odd `size` and centred on its centroid, that blurred `plane`. The plane's contrast is 1."""
    plan = SCHEDULE
    levels = max(0, math.ceil(math.log(size / SMALLEST) / math.log(plan.step)))
    kernel = np.ones((1, 1))
    for level in range(levels, -1, -1):
        scale = plan.step**-level
        blurred = _shrunk(plane, scale)
        kernel = _enlarged(kernel, plan.step, math.ceil(size * scale) // 2 * 2 + 1)
        for number in range(round(plan.alternations)):
            price = plan.price * plan.easing ** (number / (round(plan.alternations) - 1))
            kernel = _alternate(blurred, kernel, price, plan.threshold, plan.faint)
    for _ in range(round(plan.polish)):
        kernel = _alternate(plane, kernel, plan.polish_price, plan.polish_threshold, plan.polish_faint)
    return kernel


def _alternate(blurred: Floats, kernel: Kernel, price: float, threshold: float, faint: float) -> Kernel:
    plan = SCHEDULE
    grid = lay_out(blurred[None], kernel, Sensor())
    admm = Admm(grid, grid.y, Penalties(plan.mu, plan.rho * price))
    w = np.full(grid.y.shape[1:], 0.3 * price, np.float32)
    for _ in range(round(plan.rounds)):
        for _ in range(round(plan.inner)):
            admm.step(w)
        score = gradient_norm(admm.x) / np.float32(threshold)
        w = np.asarray(price * (plan.active_share + 1 / (1 + score * score)), np.float32)
    edges = gradient(admm.x[0]) * (gradient_norm(admm.x) > plan.edge) * grid.m[0]
    # Beyond the border the data is unknown, so there the current model stands in for it.
    seen = np.where(grid.m > 0, grid.y, admm.ax)[0]
    return _tidied(_fitted(edges, gradient(seen), kernel), faint)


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
    normal = small_fft.rfft2(padded).real + SCHEDULE.ridge * auto.max()
    kernel = ahead = start
    for count in range(KERNEL_STEPS):
        slope = small_fft.irfft2(normal * small_fft.rfft2(ahead, (side, side)), (side, side))[
            : len(start), : len(start)
        ]
        kernel, last = np.maximum(ahead - (slope - cross) / normal.max(), 0), kernel
        ahead = kernel + count / (count + 3) * (kernel - last)
    return kernel if kernel.any() else start


def _tidied(kernel: Kernel, faint: float) -> Kernel:
    """Without faint entries and specks, summing to 1, and moved by whole pixels onto its centroid."""
    pieces, _ = ndimage.label(kernel > faint * kernel.max(), np.ones((3, 3)))
    light = np.bincount(pieces.ravel(), kernel.ravel())
    light[0] = 0
    kernel = kernel * (light >= min(SCHEDULE.speck * light.sum(), light.max()))[pieces]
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
