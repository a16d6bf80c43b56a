"""A recorded point of light without its ground and its noise, in two or three dimensions."""

from __future__ import annotations

import numpy as np

from ...solver.observation.white import MAD
from ..kernels import Kernel

SIGNIFICANT = 3.5  # deviations of what the noise leaves at each smoothing
SCALES = (0.0, 0.8, 1.6, 3.2)  # pixels; the faint, wide parts of a PSF show only when smoothed
GROUND_ERROR = 0.12  # deviations of the noise by which the ground may have been misjudged
BODY = 0.15  # of the peak; light that is not joined to anything this bright is no part of the PSF


def ground(values: Kernel) -> tuple[float, float]:
    """The level and the noise of samples that are mostly dark. A median alone would be off by half a count."""
    middle = np.median(values)
    gaps = np.abs(values - middle)
    near = values[gaps <= 3.5 * np.median(gaps) / MAD]
    return float(near.mean()), float(near.std())


def denoised(light: Kernel, noise: float) -> Kernel:
    """Light above a ground of zero. Each place is smoothed no more than it takes to tell it from white noise."""
    from scipy import ndimage

    kept, left = np.zeros(light.shape), np.ones(light.shape, bool)
    for scale in SCALES:
        sigmas = [scale / 2] * (light.ndim - 2) + [scale] * 2
        share = ndimage.gaussian_filter(left.astype(float), sigmas, mode="constant")
        smoothed = ndimage.gaussian_filter(light * left, sigmas, mode="constant") / np.maximum(share, 1e-9)
        samples = np.prod(np.maximum(2 * np.sqrt(np.pi) * np.array(sigmas), 1)) * share
        sure = left & (smoothed > noise * (SIGNIFICANT / np.sqrt(samples + 1e-9) + GROUND_ERROR))
        kept[sure], left = smoothed[sure], left & ~sure
    return joined(kept)


def joined(light: Kernel) -> Kernel:
    """Without the islands that have nothing bright in them."""
    from scipy import ndimage

    body = ndimage.binary_propagation(light >= BODY * light.max(), np.ones((3,) * light.ndim), light > 0)
    return np.asarray(light * body)
