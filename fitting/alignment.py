"""Results brought into line with their truth, since an estimated kernel has no fixed origin."""

import numpy as np
from scipy import fft, ndimage


def aligned(truth, result, reach=12):
    """A grey truth, moved to where it matches the result best."""
    ends = (np.minimum(np.arange(n) + 0.5, n - 0.5 - np.arange(n)) / (0.15 * n) for n in truth.shape)
    window = np.outer(*(np.sin(np.pi / 2 * np.minimum(end, 1)) ** 2 for end in ends))
    down, across = map(fft.fftfreq, truth.shape)
    first, second = (fft.fft2(np.float32((a - a.mean()) * window)) for a in (result, truth))
    shifts = np.arange(-reach, reach + 0.01, 0.125)
    waves = [np.complex64(np.exp(2j * np.pi * np.outer(shifts, axis))) for axis in (down, across)]
    match = (waves[0] @ np.complex64(first.conj() * second * np.hypot(down[:, None], across)) @ waves[1].T).real
    shift = shifts[list(np.unravel_index(match.argmax(), match.shape))]
    moved = ndimage.shift(truth, -shift, mode="nearest") if shift.any() else truth
    return min(moved, truth, key=lambda each: np.mean((each - result) ** 2))


def aligned_psnr(result, truth, border=20):
    """PSNR in grey at the best shift."""
    result, truth = (np.atleast_3d(a).mean(axis=2) for a in (result, truth))
    return -10 * np.log10(np.mean((result - aligned(truth, result))[border:-border, border:-border] ** 2))
