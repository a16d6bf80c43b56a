"""What is decided once for a whole image: a short trial pursuit on samples of it measures noise and content."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.admm import Admm, Penalties
from ..core.compiled import Floats, Mask
from ..core.grid import Grid, Sensor, lay_out
from ..core.operators import apply, gradient_norm, smooth
from . import noise

TRIAL_ROUNDS, TRIAL_INNER = 3, 8  # the measures below were calibrated at this length
# The trial's recipe, named as in `recipe.Recipe`; its ρ is in λ over contrast.
TRIAL_WEIGHT, TRIAL_PRICE, TRIAL_OPENING, TRIAL_THRESHOLD, TRIAL_RHO, TRIAL_MU = 0.016, 37.0, 0.05, 6.0, 43.0, 0.07
TYPICAL_NOISE = 0.004  # noise over contrast at which the trial's constants stand unscaled
LEAST_NOISE = 2e-4  # of the contrast; a model is never more exact than this
# Bands as (lowest |D|², highest |D|², share kept): see `noise.blind_spots`.
FINE_BAND, DEEP_BAND = (1.0, 99.0, 0.2), (0.1, 1.7, 0.003)
SURELY_NOISE = 0.5  # of the first estimate, which a mild blur leaves full of scene; the trial takes that out
ABSORBED = 1.18  # makes up for the noise that the trial takes out with it
LAMP = 1.3  # times white; the misfit around brighter spots is not noise
TEXT_RAMP = (1.1, 2.0)  # edge height over evenness: photos lie below, print above
SHAPES_RAMP = (0.088, 0.062)  # crowding of edges: lone outlines lie below, anything textured above
STARS_RAMP = (10.0, 30.0)  # height of the peak over that of the brightest tenth
EXCESS_RAMP = (1.15, 1.4)  # effective over white noise: above this the model is visibly inexact
REACH_RAMP = (9.5, 11.0)  # pixels of RMS kernel radius; shake this long is seldom known well or equal everywhere


@dataclass(frozen=True)
class Survey:
    """Intensities are those of the mean of the channels."""

    noise: float  # effective deviation, with correlated noise and some kernel error in it
    white_noise: float
    contrast: float  # from the 1st to the 99th percentile
    texture: float  # RMS gradient of the trial solution
    text: float  # from 0 to 1: how much it is like print
    shapes: float  # from 0 to 1: how much it is like flat shapes with sharp outlines
    stars: float  # from 0 to 1: how much it is like bright points on a dark ground
    ground: float  # the level of that ground
    guard: float  # from 0 to 1: how likely the kernel is to ring
    photon: tuple[float, float]  # see `noise.photon_gain`
    variation: float  # mean gradient of the trial solution


def survey(patches: Sequence[Floats], kernel: NDArray[np.floating], sensor: Sensor) -> Survey:
    """Measure an image from one or more stacks of equal size cut out of it."""
    grids = [lay_out(patch.mean(axis=0, keepdims=True), kernel, sensor) for patch in patches]
    usable = [_usable(grid, patch, sensor) for grid, patch in zip(grids, patches, strict=True)]
    planes = [grid.y[0] for grid in grids]
    contrast, ground, stars = _spread([grid.crop(grid.y)[grid.crop(grid.m) > 0] for grid in grids], planes)
    photon = noise.photon_gain(planes, usable)
    for grid in grids:
        noise.photon_weights(grid, *photon)
    roots = [np.sqrt(grid.m[0]) for grid in grids]

    def level(filtered: Sequence[Floats], where: Sequence[Mask]) -> float:
        return noise.deviation([(f * root)[ok] for f, root, ok in zip(filtered, roots, where, strict=True)])

    fine, deep = (noise.blind_spots(grids[0], *band) for band in (FINE_BAND, DEEP_BAND))
    white = min(level([noise.curvature(p) for p in planes], usable), level([apply(p, fine) for p in planes], usable))
    sigma = white = first = max(white, LEAST_NOISE * contrast)

    trials = [Admm(grid, grid.y, Penalties(1, 1)) for grid in grids]
    for number in range(TRIAL_ROUNDS):
        for trial in trials:
            _trial_round(trial, sigma, contrast, opening=number == 0)
        calm = [_away_from_lamps(trial, ok, kernel, sensor) for trial, ok in zip(trials, usable, strict=True)]
        residuals = [trial.grid.residual(trial.ax)[0] for trial in trials]
        white = float(np.clip(ABSORBED * level([apply(r, fine) for r in residuals], calm), SURELY_NOISE * first, first))
        sigma = max(white, level([apply(r, deep) for r in residuals], calm))

    slopes = np.stack([t.grid.crop(gradient_norm(np.clip(t.x, sensor.floor, sensor.ceiling))) for t in trials])
    text, shapes = _content(slopes, contrast)
    return Survey(
        noise=sigma,
        white_noise=white,
        contrast=contrast,
        texture=max(float(np.sqrt(np.mean(slopes**2))), 1e-3 * contrast),
        text=text,
        shapes=shapes,
        stars=stars,
        ground=ground,
        guard=ramp(sigma / white, *EXCESS_RAMP) * ramp(reach(kernel), *REACH_RAMP),
        photon=photon,
        variation=float(slopes.mean()),
    )


def ramp(value: float, start: float, end: float) -> float:
    """0 at `start` and 1 at `end`, linear in the logarithm between them and level beyond."""
    return min(max(math.log(max(value, 1e-12) / start) / math.log(end / start), 0.0), 1.0)


def reach(kernel: NDArray[np.floating]) -> float:
    """The RMS radius of a kernel's bright part, in pixels. The faint wings of an optical PSF do not count."""
    core = np.where(kernel > 0.02 * kernel.max(), kernel, 0)
    return math.sqrt(sum(np.cov(axis.ravel(), aweights=core.ravel(), ddof=0) for axis in np.indices(core.shape)))


def _trial_round(trial: Admm, sigma: float, contrast: float, opening: bool) -> None:
    """One round of a plain soft pursuit that does tolerably on any content."""
    ratio = sigma / contrast / TYPICAL_NOISE
    weight = TRIAL_WEIGHT * sigma * ratio**0.4
    trial.retune(Penalties(TRIAL_MU * ratio**0.7, TRIAL_RHO * weight / contrast))
    inactive = np.full(trial.x.shape[1:], TRIAL_OPENING, np.float32)
    if not opening:
        score = smooth(gradient_norm(trial.x), 1.0) / np.float32(TRIAL_THRESHOLD * sigma * ratio**-0.7)
        inactive = np.reciprocal(1 + score * score)
    w = np.asarray(weight * (1 + TRIAL_PRICE * inactive), np.float32)
    for _ in range(TRIAL_INNER):
        trial.step(w)


def _content(slopes: Floats, contrast: float) -> tuple[float, float]:
    """How much gradient magnitudes are like those of print, and of flat shapes."""
    mass, energy = float(slopes.sum()), float(np.sum(slopes**2))
    if energy < 1e-20:
        return 0.0, 0.0
    roots = np.sqrt(slopes)
    evenness = float(roots.mean()) ** 2 * slopes.size / mass  # 1 if every pixel has the same gradient
    local_evenness = sum(float(np.sum(smooth(root, 4.0) ** 2)) for root in roots) / mass
    clustering = sum(float(np.sum(plane * smooth(plane, 4.0))) for plane in slopes) / energy  # low for a lone edge
    return ramp(energy / mass / contrast / evenness, *TEXT_RAMP), ramp(clustering * local_evenness, *SHAPES_RAMP)


def _spread(samples: Sequence[Floats], planes: Sequence[Floats]) -> tuple[float, float, float]:
    """The contrast, the level of the dark ground, and the likeness to a field of stars."""
    pooled = np.concatenate(samples)
    if not pooled.size or not np.ptp(pooled):
        return 1.0, 0.0, 0.0
    low, ground, upper, high = map(
        float, np.percentile(pooled[:: pooled.size // noise.MOST_SAMPLES + 1], [1, 20, 90, 99])
    )
    peak = max(float(smooth(plane, 1.0).max()) for plane in planes)  # smoothed, as a hot pixel is no star
    contrast = max(high - low, 0.05 * float(np.ptp(pooled)))
    # Print and shapes on a dark ground have a level top: their brightest hundredth is near their peak.
    stars = ramp((peak - low) / max(upper - low, 1e-3 * contrast), *STARS_RAMP) * ramp(
        (peak - low) / contrast, 1.5, 2.5
    )
    return contrast, ground, stars


def _usable(grid: Grid, patch: Floats, sensor: Sensor) -> Mask:
    """Pixels whose neighbourhood shows the noise: observed, and not clipped."""
    spoilt = np.ones(grid.y.shape[1:], np.float32)
    grid.crop(spoilt)[:] = ~((patch > sensor.black) & (patch < sensor.white)).all(axis=0)
    clear = smooth(spoilt, 1.5) < 0.02
    return clear if clear.sum() > 100 else np.asarray(grid.m[0] > 0)


def _away_from_lamps(trial: Admm, usable: Mask, kernel: NDArray[np.floating], sensor: Sensor) -> Mask:
    lamps = trial.x[0] > LAMP * sensor.ceiling
    if not lamps.any():
        return usable
    calm = usable & (smooth(lamps.astype(np.float32), min(max(kernel.shape), 100) / 5 + 1) < 1e-4)
    return calm if calm.sum() > 500 else usable
