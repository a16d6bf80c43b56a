"""The evidence that a kernel will ring, which sets the ringing guard."""

from __future__ import annotations

import numpy as np

from ...image.levels import from_srgb
from ...image.patches import richest
from ...solver.observation import noise, samples
from ...solver.observation.recording import Recording
from ...solver.observation.survey import Survey
from ..kernels import Kernel
from .alternation import COMPARING, Latent
from .spectrum import SpectralPattern

RINGING_EXCESS = (1.3, 1.8)  # effective over white noise
RINGING_CORRELATION = (0.45, 0.58)  # of the kernel's pattern with the spectrum
RINGING_PENALTY, RINGING_UNEVENNESS = 0.002, (1.47, 1.7)  # see `noise.unevenness`


def kernel_error(recording: Recording, kernel: Kernel, found: Survey) -> float:
    """From 0 to 1, the evidence of ringing.

    That is a misfit which is not white and follows the edges, and a spectrum without the kernel's pattern.
    """
    inexact = float(np.interp(found.noise / found.white_noise, RINGING_EXCESS, (0, 1)))
    if not found.is_informative or not inexact:
        return 0.0
    patch = richest(recording.patches[-1], 400)
    spectra = [SpectralPattern(each.mean(axis=0)) for each in ([patch, from_srgb(patch)] if found.linear else [patch])]
    if not (unlike := min(each.contradicts(kernel, RINGING_CORRELATION) for each in spectra)):
        return 0.0
    latent = Latent(patch, kernel, recording.sensor, found.linear, COMPARING, samples.contrast(patch))
    latent.advance(RINGING_PENALTY)
    left = latent.grid.crop(latent.grid.residual(latent.admm.ax) * np.sqrt(latent.grid.m))[0]
    return min(unlike, inexact, float(np.interp(noise.unevenness(left), RINGING_UNEVENNESS, (0, 1))))
