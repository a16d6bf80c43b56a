"""The evidence that a kernel will ring, which sets the ringing guard."""

from __future__ import annotations

import numpy as np

from ...image.levels import from_srgb
from ...image.patches import richest
from ...solver.observation import noise, samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ..kernels import Kernel
from .refinement import COMPARING, Latent
from .spectrum import Ripples

RINGING_EXCESS = (1.3, 1.8)  # effective over white noise
RINGING_CORRELATION, FAINT_PATTERN = (0.45, 0.58), (0.22, 0.34)  # of the kernel's pattern with the spectrum
RINGING_PRICE, RINGING_UNEVENNESS = 0.002, (1.47, 1.7)  # see `noise.unevenness`


def kernel_error(recording: Recording, kernel: Kernel, found: Survey, free_form: bool) -> float:
    """From 0 to 1, the evidence of ringing.

    That is a misfit which is not white and follows the edges, and a spectrum without the kernel's pattern. A
    `free_form` kernel was fitted to this very image, and should have left neither, so either is enough.
    """
    inexact = float(np.interp(found.noise / found.white_noise, RINGING_EXCESS, (0, 1)))
    if not found.is_informative or not (inexact or free_form):
        return 0.0
    patch = richest(recording.patches[-1], 400)
    spectra = [Ripples(each.mean(axis=0)) for each in ([patch, from_srgb(patch)] if found.linear else [patch])]

    def misfit() -> float:
        latent = Latent(patch, kernel, recording.sensor, found.linear, COMPARING, samples.contrast(patch))
        latent.advance(RINGING_PRICE)
        left = latent.grid.crop(latent.grid.residual(latent.admm.ax) * np.sqrt(latent.grid.m))[0]
        return min(inexact, float(np.interp(noise.unevenness(left), RINGING_UNEVENNESS, (0, 1))))

    if free_form:
        faint = float(np.interp(max(each.match(kernel)[0] for each in spectra), FAINT_PATTERN, (1, 0)))
        return max(faint, inexact and misfit())
    unlike = min(each.contradicts(kernel, RINGING_CORRELATION) for each in spectra)
    return unlike and min(unlike, misfit())
