"""Where a kernel lies between the pixels.

A search leaves that to chance, and refining hardly moves it, since the scene can shift the other way. But print, and
any other scene with edges one pixel wide, is then smeared over two.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.observation import samples
from ..evidence.refinement import COMPARING, Latent, relative_noise
from ..kernels import Kernel, trim

TRIED = np.array([-1, 0, 1]) / 3  # pixels
SIDE = 256  # of the part that is tried
CRISP_SWING = 0.0015  # of the objective's logarithm: the swing with the phase that a soft scene stays below


def in_phase(stack: Floats, kernel: Kernel, sensor: Sensor, linear: bool) -> Kernel:
    """The kernel, moved by under a pixel to where the pursuit's objective is least. That has a period of one pixel."""
    price, contrast, padded = COMPARING.prices(relative_noise(stack))[-1], samples.contrast(stack), np.pad(kernel, 3)

    def moved(shift: np.ndarray) -> Kernel:
        return np.fft.irfft2(ndimage.fourier_shift(np.fft.rfft2(padded), shift, padded.shape[1]), padded.shape)

    def wave(axis: np.ndarray) -> complex:
        trials = (Latent(stack, moved(step * axis), sensor, linear, COMPARING, contrast) for step in TRIED)
        return -np.mean([trial.objective(price) for trial in trials] * np.exp(2j * np.pi * TRIED))

    waves = [wave(axis) for axis in np.eye(2)]
    if np.linalg.norm(waves) < CRISP_SWING:
        return kernel
    kernel = trim(np.maximum(moved(np.angle(waves) / (2 * np.pi)), 0), 1e-3)
    return kernel / kernel.sum()
