"""The survey: measurements of noise, contrast and content that are made once for a whole image.

They come from a short trial deconvolution of a few patches. Its residual shows the noise, and its gradients the
content.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb, to_srgb
from ...image.quantiles import quantiles
from ...system.pairs import each
from ..core.admm import Admm, Penalties
from ..core.compiled import TINY, Floats, Mask
from ..core.grid import Grid, Sensor
from ..core.operators import apply, core_radius, gradient_norm, smooth
from ..core.reweighting import Pursuit, Weights, pooling
from . import background, compression, noise, samples, spots
from .content import Likeness, Spread, likeness
from .photons import NO_PHOTONS, Photons, of_planes
from .white_noise import MAX_SAMPLES, MIN_NOISE, deviation

TRIAL_ROUNDS = 3  # rounds of the trial; the thresholds below were calibrated for this length
TRIAL_INNER = 8  # steps of ADMM in each round
TRIAL_WEIGHT = 0.016  # λ, the weight of an active gradient, over the noise
TRIAL_PENALTY = 37.0  # p, the extra weight of an inactive gradient, over λ
TRIAL_OPENING = 0.05  # fraction of p that all gradients get in the first round
TRIAL_THRESHOLD = 6.0  # the gradient magnitude at which a gradient is half active, over the noise
TRIAL_RHO = 43.0  # ADMM's penalty ρ, in units of λ over the contrast
TRIAL_MU = 0.07  # ADMM's penalty μ
TYPICAL_NOISE = 0.004  # noise over contrast at which those constants apply as they are; otherwise they are scaled
FINE_BAND = (1.0, 99.0, 0.2)  # where white noise is measured: `low`, `high` and `share` of `noise.blind_spots`
COARSE_BAND = (0.1, 1.7, 0.003)  # where correlated noise is measured, in the same form
# Fraction of the first estimate, below which the trial may not lower the white noise. Under a mild blur the first
# estimate includes some of the scene.
MIN_WHITE_NOISE_FRACTION = 0.5
RESIDUAL_TO_NOISE = 1.18  # factor that makes up for the part of the noise that the trial fits as if it were scene
MIN_CORRELATED_RATIO = 1.25  # factor by which noise at low frequencies must exceed the estimate so far, to replace it
# Fraction of the unclipped pixels that must be far from clipped or missing areas and highlights for correlated noise to
# be measured.
MIN_CLEAR_FRACTION = 0.2
HIGHLIGHT_LEVEL = 1.3  # times white: a brighter pixel of the trial solution is a highlight, such as a lamp
MAX_HIGHLIGHT_FRACTION = 0.2  # fraction of the pixels; a larger bright area is overexposed paper or sky
PHOTON_LIMITED = 0.1  # white noise over contrast, above which an image counts as photon-limited
MIN_INFORMATIVE_SIDE = 48  # pixels: a smaller patch is not enough to assess a kernel
MAX_INFORMATIVE_NOISE = 0.08  # white noise over contrast, from which an image is too noisy to assess a kernel
QUIET_QUANTILE = 0.3  # the quantile of the residual's local power that represents areas without model error
MAX_POWER_RATIO = 3.0  # times that power: a residual above this is attenuated as model error
DEEPEST_BAND = (1.0, 99.0, 0.01)  # as `FINE_BAND`, but only where the kernel passes least of the scene
# An image may have no noise at all if the deepest band shows less than this share of the estimate, and the estimate is
# less than this share of the contrast. Rounding to 8 bits already rules that out.
NOISE_FREE_RATIO, NOISE_FREE_LEVEL = 0.5, 2e-3
MAX_DIMMED = 0.9  # of the ceiling: samples that all stay below this give no reason to think that the scene does
CEILING_MARGIN = 2.0  # factor on the trial's excess over white, since the trial finds only the lowest level that fits


@dataclass(frozen=True)
class Survey:
    """The measurements of one image. Intensities are recorded values, averaged over the channels, with white at 1."""

    decode_srgb: bool  # the samples are decoded from sRGB, and solved in linear light
    noise: float  # the effective standard deviation, which includes correlated noise and some kernel error
    white_noise: float  # the standard deviation of the part that is uncorrelated between pixels
    photons: Photons  # how the noise's variance rises with the brightness
    contrast: float  # from the 1st to the 99th percentile
    texture: float  # the RMS of ‖Dx‖ in the trial solution; for a volume, the deviation of the smoothed samples
    likeness: Likeness  # how much the image resembles text, shapes and stars
    side: int  # pixels along the shorter side of the patches that were measured
    lamps: bool = False  # in linear light, small areas are far brighter than white
    ceiling: float = np.inf  # an upper bound on the scene, if a large area of it clipped
    passes_ceiling: bool = False  # the scene seems brighter than the sensor's ceiling, though no sample is
    block_error: float = 0.0  # the typical step between JPEG blocks, or 0
    seems_noise_free: bool = False  # what was measured as noise is mostly the scene's own fine detail
    background: tuple[float, float] = (-np.inf, np.inf)  # see `background.limits`; in linear light if `decode_srgb`
    smoothed_slope: float = 0.0  # of a volume: the RMS gradient within its planes, after smoothing by `LEVEL_WIDTH`
    slope_kurtosis: float = 1.0  # that gradient's mean fourth power over its RMS⁴: about 3 if dense, 30 if sparse

    @property
    def photon_limited(self) -> bool:
        """True if there is so little light that weighting samples by their own brightness would lose flux."""
        return self.white_noise > PHOTON_LIMITED * self.contrast

    @property
    def is_informative(self) -> bool:
        """True if the patches are large enough, and far enough above the noise, to assess a kernel."""
        return self.side >= MIN_INFORMATIVE_SIDE and self.white_noise < MAX_INFORMATIVE_NOISE * self.contrast


def survey(
    patches: Sequence[Floats], kernel: NDArray[np.floating], sensor: Sensor, decode_srgb: bool = False
) -> Survey:
    """Measure an image's noise, contrast and content with a short trial deconvolution.

    Args:
        patches: Recorded patches of one size, each (channels, rows, columns), with white at about 1 and NaN for missing
            samples.
        kernel: The kernel, (rows, columns).
        sensor: The clipping levels.
        decode_srgb: Decode the samples from sRGB, and solve in linear light.

    Returns:
        The measurements.
    """
    grids = [samples.grey_data_term(patch, kernel, sensor) for patch in patches]
    usable = [_usable(grid, patch, sensor) for grid, patch in zip(grids, patches, strict=True)]
    planes = [grid.y[0] for grid in grids]
    spread = spread_of([grid.crop(grid.y)[grid.crop(grid.m) > 0] for grid in grids], planes)
    contrast = spread.contrast
    photons = NO_PHOTONS if decode_srgb else of_planes(planes, usable)
    if decode_srgb or photons.gain:
        grids = [samples.grey_data_term(patch, kernel, sensor, decode_srgb, photons) for patch in patches]
    planes, root_weights = [grid.y[0] for grid in grids], [np.sqrt(grid.m[0]) for grid in grids]

    def noise_of(filtered: Sequence[Floats], where: Sequence[Mask]) -> float:
        """Return the noise of filtered patches over the pixels in `where`, allowing for the samples' weights."""
        return deviation([(f * root)[ok] for f, root, ok in zip(filtered, root_weights, where, strict=True)])

    # A first estimate of the white noise, from the recorded samples alone.
    fine_filter, coarse_filter = (noise.blind_spots(grids[0], *band) for band in (FINE_BAND, COARSE_BAND))
    filtered_planes = [apply(plane, fine_filter) for plane in planes]
    white_noise = min(noise_of([noise.curvature(p) for p in planes], usable), noise_of(filtered_planes, usable))
    if not white_noise:  # the median is 0 if most pixels caught no photon, so measure the places that did
        power = np.concatenate([plane[ok] for plane, ok in zip(filtered_planes, usable, strict=True)], dtype=float) ** 2
        white_noise = float(np.sqrt(power @ power / (3 * power.sum() + 1e-300)))
    sigma = white_noise = first_estimate = max(white_noise, MIN_NOISE * contrast)

    # Each round of the trial is tuned to the noise estimated so far, and its residual gives the next estimate.
    clear_areas, band_noise = [_far_from_gaps(grid) for grid in grids], 0.0
    trials = [Admm(grid, grid.y, Penalties(1, 1)) for grid in grids]
    pursuits = [Pursuit(trial, TRIAL_OPENING, decode_srgb, pooling(1.0)) for trial in trials]
    for number in range(TRIAL_ROUNDS):
        each(partial(_trial_round, sigma=sigma, contrast=contrast), pursuits)
        usable_now = [
            _away_from_highlights(trial, ok, kernel, sensor) for trial, ok in zip(trials, usable, strict=True)
        ]
        residuals = _without_model_error(trials, usable_now, white_noise)
        white_noise = float(
            np.clip(
                RESIDUAL_TO_NOISE * noise_of([apply(r, fine_filter) for r in residuals], usable_now),
                MIN_WHITE_NOISE_FRACTION * first_estimate,
                first_estimate,
            )
        )
        usable_coarse = [ok & clear for ok, clear in zip(usable_now, clear_areas, strict=True)]
        unclipped_count = sum(np.count_nonzero(grid.m[0] * (grid.side[0] == 0)) for grid in grids)
        if sum(map(np.count_nonzero, usable_coarse)) < MIN_CLEAR_FRACTION * unclipped_count:
            sigma = white_noise
            continue
        sigma = max(white_noise, noise_of([apply(r, coarse_filter) for r in residuals], usable_coarse))
        if number == 1:
            cleaned = [trial.ax[0] + residual for trial, residual in zip(trials, residuals, strict=True)]
            band_noise = noise.empty_bands(grids[0], cleaned, partial(noise_of, where=usable_coarse))
            if not decode_srgb and not photons.gain:
                band_noise = max(band_noise, noise.grain(grids[0], cleaned, usable_coarse, contrast, white_noise))
        sigma = max(sigma, band_noise) if band_noise > MIN_CORRELATED_RATIO * sigma else sigma

    seems_noise_free = sigma < NOISE_FREE_LEVEL * contrast and not decode_srgb
    if seems_noise_free:
        deepest = noise.blind_spots(grids[0], *DEEPEST_BAND)
        seems_noise_free = noise_of([apply(r, deepest) for r in residuals], usable_now) < NOISE_FREE_RATIO * sigma

    # Texture and content are measured on the trial solution, under the input's tone curve.
    passes_ceiling = not decode_srgb and _passes_ceiling(trials, sensor.ceiling)
    brightest = np.inf if passes_ceiling else min(sensor.white + sensor.scatter, sensor.ceiling)
    scenes = [np.clip(to_srgb(t.x) if decode_srgb else t.x, sensor.floor, brightest) for t in trials]
    slopes = np.stack([grids[0].crop(gradient_norm(scene)) for scene in scenes])
    texture = max(float(np.sqrt(np.mean(slopes**2))), 1e-3 * contrast)
    lamps = (
        decode_srgb
        and 0
        < np.mean([trial.grid.crop(trial.x) > HIGHLIGHT_LEVEL * sensor.white for trial in trials])
        < MAX_HIGHLIGHT_FRACTION
    )
    ceiling = np.inf if decode_srgb else _ceiling(trials, sensor.white)
    clipped = any(np.any(grid.side > 0) for grid in grids) and sensor.ceiling > sensor.white
    spot_share = spots.share_of_gradients([grids[0].crop(scene[0]) for scene in scenes])
    return Survey(
        decode_srgb=decode_srgb,
        noise=sigma,
        white_noise=white_noise,
        photons=photons,
        contrast=contrast,
        texture=texture,
        likeness=likeness(slopes, spread, spot_share, bool(lamps), core_radius(kernel)),
        side=min(slopes.shape[1:]),
        lamps=bool(lamps),
        ceiling=ceiling,
        passes_ceiling=passes_ceiling,
        block_error=compression.block_error(patches),
        seems_noise_free=seems_noise_free,
        background=background.limits([from_srgb(patch) for patch in patches] if decode_srgb else patches, clipped),
    )


def _passes_ceiling(trials: Sequence[Admm], ceiling: float) -> bool:
    """True if the trial, which is not bounded, passes the ceiling although no sample comes near it."""
    brightest = max(float(trial.grid.y.max()) for trial in trials)
    return brightest < MAX_DIMMED * ceiling and any(smooth(trial.x, 1.0).max() > ceiling for trial in trials)


def _ceiling(trials: Sequence[Admm], white: float) -> float:
    """Estimate an upper bound on the scene if a large area clipped, and otherwise return infinity.

    Overexposed paper has one level. A bound at that level suppresses ringing as well as the bound at black does.
    """
    clipped = np.concatenate([smooth(trial.x[0], 1.0)[trial.grid.side[0] > 0] for trial in trials])
    if clipped.size < MAX_HIGHLIGHT_FRACTION * sum(np.count_nonzero(trial.grid.m) for trial in trials) + 1:
        return np.inf
    return white + CEILING_MARGIN * max(float(np.quantile(clipped, 0.8)) - white, 0)


def _trial_round(pursuit: Pursuit, sigma: float, contrast: float) -> None:
    """Run one round of the trial, with constants that work tolerably on any content."""
    ratio = sigma / contrast / TYPICAL_NOISE
    weight = TRIAL_WEIGHT * sigma * ratio**0.4
    weights = Weights(weight, TRIAL_PENALTY * weight, TRIAL_THRESHOLD * sigma * ratio**-0.7)
    pursuit.round(weights, TRIAL_INNER, Penalties(TRIAL_MU * ratio**0.7, TRIAL_RHO * weight / contrast))


def spread_of(values: Sequence[Floats], planes: Sequence[Floats]) -> Spread:
    """Measure the range of an image's intensities.

    Args:
        values: The valid samples of each patch, as flat arrays.
        planes: The same patches, each (rows, columns), without NaN. The peak is taken from these.

    Returns:
        The range. Its contrast is at least 5 % of the full range, and is 1 for a blank image.
    """
    pooled = np.concatenate(values)
    if not pooled.size or not np.ptp(pooled):
        return Spread(1.0, 1.0, 0.0)
    thinned = pooled[:: pooled.size // MAX_SAMPLES + 1]
    low, upper, high = quantiles(thinned, 0.01, 0.9, 0.99)
    peak = max(float(smooth(plane, 1.0).max()) for plane in planes)  # smoothed, to suppress hot pixels
    contrast = max(high - low, 0.05 * float(np.ptp(pooled)))
    return Spread(contrast, max(upper - low, 1e-3 * contrast), peak - low)


def _usable(grid: Grid, patch: Floats, sensor: Sensor) -> Mask:
    """Mark the pixels with no missing or clipped sample nearby; or all recorded pixels, if those are too few."""
    unusable = np.ones(grid.y.shape[1:], np.float32)
    grid.crop(unusable)[:] = ~((patch > sensor.black) & (patch < sensor.white)).all(axis=0)
    clear = smooth(unusable, 1.5) < 0.02
    return clear if clear.sum() > 100 else np.asarray(grid.m[0] > 0)


def _far_from_gaps(grid: Grid) -> Mask:
    """Mark the pixels far from missing or solidly clipped areas, whose outlines would look like correlated noise."""
    excluded = (smooth(grid.side[0] > 0, 1.0) > 0.9) | (grid.m[0] == 0)
    excluded[grid.size[0] :] = excluded[:, grid.size[1] :] = False
    return smooth(excluded, 3.0) < 0.03 if excluded.any() else ~excluded


def _without_model_error(trials: Sequence[Admm], usable: Sequence[Mask], white_noise: float) -> list[Floats]:
    """Return the trials' residuals, attenuated where their local power is far above that of the quiet areas.

    Noise is about equally strong everywhere, so such an excess is model error.
    """
    residuals = [trial.grid.residual(trial.ax)[0] for trial in trials]
    powers = [
        smooth(trial.grid.m[0] * residual**2, 4.0) + TINY for trial, residual in zip(trials, residuals, strict=True)
    ]
    pooled = np.concatenate([power[ok][::7] for power, ok in zip(powers, usable, strict=True)])
    max_power = np.float32(
        MAX_POWER_RATIO * max(quantiles(pooled, QUIET_QUANTILE)[0] if pooled.size else 0, white_noise**2)
    )
    return [
        residual * (max_power / np.maximum(power, max_power)) for residual, power in zip(residuals, powers, strict=True)
    ]


def _away_from_highlights(trial: Admm, usable: Mask, kernel: NDArray[np.floating], sensor: Sensor) -> Mask:
    """Return `usable` without the pixels near highlights, unless too few would remain.

    Too few remain on overexposed paper, where the trial solution is far above white around every letter.
    """
    highlights = trial.x[0] > HIGHLIGHT_LEVEL * sensor.white
    if not highlights.any():
        return usable
    remaining = usable & (smooth(highlights.astype(np.float32), min(max(kernel.shape), 100) / 5 + 1) < 1e-4)
    return remaining if remaining.sum() > 500 else usable
