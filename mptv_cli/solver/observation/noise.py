"""Estimates of the noise: its white part, and its level where it does harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...image.quantiles import quantiles
from ..core.compiled import Floats, Mask
from ..core.fourier import fft, ifft
from ..core.grid import Grid
from ..core.operators import apply, laplacian, smooth

BANDS = ((0.8, 2.4), (0.4, 1.2), (0.2, 0.6), (0.1, 0.3))  # of |D|²
LEAST_FREQUENCIES = 24  # that a measure rests on
LEAK = 0.03  # the most that the scene may add to the power of an empty band
RAISED = (0.02, 0.4)  # of |K|²
EVEN, FAINT = 0.66, 0.15  # of grain: its quiet level over its usual one, and that over the contrast


def curvature(plane: Floats) -> Floats:
    """Second differences along both axes, scaled to leave white noise unchanged. A blurred scene all but vanishes."""
    for axis in (0, 1):
        if plane.shape[axis] > 2:
            plane = (np.roll(plane, 1, axis) + np.roll(plane, -1, axis) - 2 * plane) / np.float32(6**0.5)
    return plane


def blind_spots(grid: Grid, low: float, high: float, share: float) -> Floats:
    """A filter of unit power for the `share` of the band low < |D|² < high that the kernel passes least.

    What an image holds at those frequencies cannot be scene: it is noise, or the kernel is wrong there.
    """
    rough = np.maximum(laplacian(grid.y.shape[1:]), np.float32(1e-6))
    scene = grid.blur.gain / (rough * np.sqrt(rough))
    inside = scene[(rough > low) & (rough < high)]
    level = max(quantiles(inside[:: inside.size // 20_000 + 1], share)[0], 1e-14) if inside.size else 1.0
    ratio = rough / np.float32(high)
    response = 1 / ((1 + (low / rough) ** 2) * (1 + ratio * ratio * ratio) * (1 + scene / np.float32(level)))
    return np.asarray(response / max(float(np.sqrt(np.mean(response**2))), 1e-20), np.float32)


def empty_bands(grid: Grid, planes: Sequence[Floats], level: Callable[[Sequence[Floats]], float]) -> float:
    """The noise in the coarsest bands that have frequencies which the blur must have emptied of the scene.

    Enlarging or denoising leaves its noise there alone. To be sure of that, all of a band's power is taken for
    scene, and spread over the band as the kernel would spread it. `level` measures filtered planes.
    """
    spectra, found = [fft(plane) for plane in planes], 0.0
    power = np.mean([spectrum.real**2 + spectrum.imag**2 for spectrum in spectra], axis=0)
    rough, gain = laplacian(grid.y.shape[1:]), grid.blur.gain
    for low, high in BANDS:
        band = (rough > low) & (rough <= high)
        if band.sum() < 5 * LEAST_FREQUENCIES:
            continue
        scene = gain * (power[band].mean() / max(gain[band].mean(), np.float32(1e-20)))
        chosen = band & (scene <= np.quantile(scene[band], max(0.03, LEAST_FREQUENCIES / band.sum())))
        typical = float(np.median(power[chosen]))
        if scene[chosen].mean() < LEAK * typical and typical > 0.5 * found**2:
            response = chosen / np.float32(np.sqrt(chosen.mean()))
            filtered = [ifft(spectrum * response, np.empty_like(planes[0])) for spectrum in spectra]
            found = max(found, min(level(filtered), (2 * typical) ** 0.5))
    return found


def grain(grid: Grid, planes: Sequence[Floats], usable: Sequence[Mask], contrast: float, white: float) -> float:
    """The level of the frequencies that the solve raises most, if they hold grain; else zero.

    The grain of a film or a plate is faint and equally strong everywhere. So is grass, or tissue; but with the blur
    undone, the power of any scene falls with frequency, and that of grain, which was never blurred, rises.
    """
    gain = grid.blur.gain
    raised = (gain > RAISED[0]) & (gain < RAISED[1])
    if not 0.02 < raised.mean() < 0.5:
        return 0.0
    rough, power = laplacian(grid.y.shape[1:])[raised], np.mean([np.abs(fft(p)[raised]) ** 2 for p in planes], axis=0)
    low, high = np.quantile(rough, [0.25, 0.75])
    coarse, fine = (
        (np.median(power[part]) - white**2) / np.median(gain[raised][part]) for part in (rough <= low, rough >= high)
    )
    if fine <= coarse:
        return 0.0
    response = raised / np.float32(np.sqrt(raised.mean()))
    levels = [
        smooth(apply(plane, response) ** 2, 6.0)[::4, ::4][ok[::4, ::4]]
        for plane, ok in zip(planes, usable, strict=True)
    ]
    if sum(map(len, levels)) < 500:
        return 0.0
    quiet, usual = np.sqrt(np.quantile(np.concatenate(levels), [0.1, 0.6]))
    return float(usual) if quiet > EVEN * usual and usual < FAINT * contrast else 0.0
