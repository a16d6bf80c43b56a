"""Computes the default method's parameters for one image from the fitted constants. `constants` defines σ, q and o."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...settings import RULES, Settings
from ..core.admm import Penalties
from ..core.blur import Field
from ..core.compiled import Floats
from ..core.operators import core_radius
from ..core.sizes import DCT
from ..observation.problem import Problem
from ..observation.survey import MIN_CORRELATED_RATIO, Survey
from .budget import ErrorBudget
from .constants import FITTED, Constants, ContentConstants, SharedConstants

TYPICAL_NOISE_TO_TEXTURE = 0.05  # σ divided by the texture at q = 1
TYPICAL_PASSED_SHARE = 0.3  # the share of frequencies that the kernel passes at o = 1
Q_RANGE = (0.03, 30.0)  # the range of q over which its exponents were fitted, and to which it is limited
MIN_SKY_Q = 4.0  # the lowest q for a star field, whose measured texture is that of the stars, not of the background
UNIFORM_WEIGHT = 0.055  # the best λ for plain TV at q = o = 1, in units of σ
MAX_DISPLACEMENT = 0.4  # pixels by which the kernel is assumed to misplace light when the ringing guard is at 1
# Pixels. A wider kernel gets a longer opening solve with a lower μ, or the scene beyond the borders would not converge.
WIDE_KERNEL = 25
# In a burst the tone curve's error is divided by the number of frames to this power. They have part of that error in
# common, so it falls more slowly than their noise, whose power is 0.5.
BURST_CURVE_POWER = 0.25

BRIEF = 0.5  # below this effort, the survey measures one small patch and the denoiser's groups are halved
MIN_LOW_RANK_EFFORT = 2.0  # from this effort on, the detail stage ends with the low-rank denoiser
LOW_RANK_STEPS = 11  # the iterations with that denoiser are this times the square root of the effort
LOW_RANK_VARIANCE = 1.25  # the variance that it assumes at q = 1, divided by the Wiener denoiser's
LOW_RANK_Q_POWER = -0.4  # the exponent of q in that ratio
# The effort is multiplied by the pixels per sample to this power, since the gaps between samples fill in slowly.
SPARSE_EFFORT_POWER = 0.75

MIN_FIELD_NOISE_FACTOR = 1.25  # the lowest factor on the noise under a field, which is inexact between its cells
# These two apply in full to a field of kernels whose kernel error is 1.
INEXACT_FIELD_EFFORT = 0.3  # the factor on the effort; more iterations would only fit the field's errors
INEXACT_FIELD_NOISE = 0.02  # the lowest noise, as a share of the contrast


@dataclass(frozen=True)
class PursuitPlan:
    """Every parameter of the pursuit and of the stages after it. Intensities are on the solver's scale."""

    blend: ContentConstants  # the constants for this image's mix of content
    shared: SharedConstants
    noise: float  # the effective noise (standard deviation) in one channel
    white_noise: float  # the measured noise in one channel that is uncorrelated between pixels
    tolerance: float  # a larger residual counts as model error; it is the noise, or more if the user raised λ
    weight: float  # λ, the TV weight of an active gradient
    uniform_weight: float  # λ for the baselines, which have one weight for all gradients
    inactive_penalty: float  # p, the extra weight of an inactive gradient
    threshold: float  # τ, the score at which a gradient is half active in the last round
    penalties: Penalties  # for the rounds, over which ρ then grows
    opening_penalties: Penalties  # for the opening solve, before the first round
    rounds: int
    inner: int  # the ADMM iterations in each round
    opening_iterations: int  # the ADMM iterations of the opening solve
    detail_steps: int  # the iterations with the Wiener denoiser
    low_rank_steps: int  # the iterations with the low-rank denoiser, which follow them
    group_size: int  # the blocks in a group of the Wiener denoiser: 4 or 8
    search_radius: int  # pixels within which those blocks are sought
    detail_penalties: Penalties
    variance: Floats  # the noise variance that the Wiener denoiser assumes in each DCT coefficient, (channels, 64)
    low_rank_variance: float  # the noise variance that the low-rank denoiser assumes
    decode_srgb: bool  # True if the solve is in linear light
    background: tuple[float, float]  # the lowest and highest intensity that the estimate may take
    star_share: float  # how much the image is like a star field; above 0, point sources are fitted separately
    ringing_guard: float  # the strength of the ringing stage, from 0 (skipped) to 1
    fits_exactly: bool  # the exact stage is run, since the image seems to have no noise
    displacement: float  # pixels by which the kernel is assumed to misplace light; see `samples.downweight_model_error`
    reach: int  # about the size of the kernel's bright part, in pixels
    kernel_error_scale: float  # the size of the errors that a wrong kernel causes, as an intensity
    luminance_gain: float  # √channels, which is the solver's luminance divided by the mean of the channels


def pursuit_plan(
    problem: Problem, settings: Settings, constants: Constants, kernel: NDArray[np.floating] | None = None
) -> PursuitPlan:
    """Scale the fitted constants to one image. Settings that the user gave take the place of estimates.

    Args:
        problem: The image's measurements and blur.
        settings: The user's settings.
        constants: The fitted constants.
        kernel: Under a field of kernels, that of one tile, (h, w); by default the one at the image's centre.

    Returns:
        The parameters of all stages.
    """
    survey, settings = _adjusted_survey_and_settings(problem, settings)
    channels = problem.channels
    kernel = problem.overall_kernel if kernel is None else kernel
    if len(problem.size) == 3:
        kernel = kernel[len(kernel) // 2] / kernel[len(kernel) // 2].sum()
    gain, shared = math.sqrt(channels), constants.adjusted(constants.shared, survey.decode_srgb, survey.lamps)
    shares = dict(problem.content)
    star_share = shares.pop("stars")
    shares["photo"] += star_share  # the background that is left without the stars is solved as a photo
    log_constants = np.log([astuple(constants.contents[name]) for name in shares])
    blend = constants.adjusted(
        ContentConstants(*map(float, np.exp(np.array(list(shares.values())) @ log_constants))),
        survey.decode_srgb,
        survey.lamps,
    )

    guard = problem.kernel_error * (1 - star_share) if settings.ringing_guard is None else settings.ringing_guard
    # The ringing guard would desaturate small coloured details if chrominance kept its higher TV weight.
    shared = replace(shared, chroma_weight=shared.chroma_weight ** (1 - guard))
    # A bright star always leaves some residual. Lowering the sample weights there would leave its flux unconstrained.
    shared = replace(shared, distrust=shared.distrust * (not survey.photon_limited) * (1 - star_share))
    shared = replace(shared, curve_error=shared.curve_error / problem.effective_frames**BURST_CURVE_POWER)
    budget = ErrorBudget.of(survey, shared, shares["text"])
    sigma = settings.strength * (budget.sigma if settings.noise is None else settings.noise / gain)
    texture = (
        survey.texture * min(budget.sigma / TYPICAL_NOISE_TO_TEXTURE / MIN_SKY_Q / survey.texture, 1) ** star_share
    )
    sigma = max(sigma, Q_RANGE[0] * TYPICAL_NOISE_TO_TEXTURE * texture)
    q = min(sigma / texture / TYPICAL_NOISE_TO_TEXTURE, Q_RANGE[1])
    passed = _passed_shares(kernel, shared.visible * q**1.3) / TYPICAL_PASSED_SHARE
    o = float(passed.mean())

    automatic_weight = blend.weight * sigma * q**shared.weight_q * o**shared.weight_o
    weight = settings.lambda_ or gain * automatic_weight
    penalty = gain * automatic_weight * blend.inactive_penalty
    rho_factor = (weight + penalty) / (gain * automatic_weight + penalty)  # 1 unless the user set λ
    rho = settings.rho or blend.rho * q**shared.rho_q * o**shared.weight_o * rho_factor
    filter_weight = blend.filter_weight * q**shared.filter_weight_q * o**shared.filter_weight_o
    correlation_factor = max(budget.correlation_factor / MIN_CORRELATED_RATIO**shared.excess, 1)
    variance = blend.variance * (gain * sigma) ** 2 / filter_weight * correlation_factor
    variance_profile = q**shared.variance_q * (0.25 + 0.75 * passed) ** shared.variance_o
    penalties = Penalties(blend.mu * q**shared.mu_q, rho, blend.nu * q)
    span = min(max(kernel.shape), 5 * core_radius(kernel))  # the kernel's width without its faint wings
    wideness = float(np.clip(span / WIDE_KERNEL, 1, 6))
    rounds = max(2, round(blend.rounds * settings.effort**0.3))
    inner = max(2, round(blend.inner * settings.effort**0.7))
    detail_share = settings.detail * (1 - shares["shapes"])
    low_rank_share = detail_share * (1 - star_share) * (settings.effort >= MIN_LOW_RANK_EFFORT)
    is_automatic = settings.lambda_ is None and settings.strength <= 1 and settings.effort >= 1
    is_noise_free = is_automatic and (survey.seems_noise_free if settings.noise is None else settings.noise == 0)
    return PursuitPlan(
        blend=blend,
        shared=shared,
        noise=gain * sigma,
        white_noise=survey.white_noise * gain,
        tolerance=sigma * max(gain, weight / automatic_weight),
        weight=weight,
        uniform_weight=settings.lambda_ or UNIFORM_WEIGHT * gain * sigma * q**shared.weight_q * o**shared.weight_o,
        inactive_penalty=penalty,
        threshold=blend.threshold * sigma * q**shared.threshold_q,
        penalties=penalties,
        opening_penalties=Penalties(penalties.mu / wideness**3, rho * wideness**1.5, penalties.nu / wideness**3),
        rounds=min(rounds, settings.max_rounds or rounds),
        inner=min(inner, settings.max_inner or inner),
        opening_iterations=min(round(inner * wideness), settings.max_inner or 10**6),
        detail_steps=round(shared.detail_steps * min(settings.effort, 1) ** 0.8 * detail_share),
        low_rank_steps=round(LOW_RANK_STEPS * settings.effort**0.5 * low_rank_share),
        group_size=8 if settings.effort >= BRIEF else 4,
        search_radius=round(shared.search_radius * min(settings.effort, 1) ** 0.5),
        detail_penalties=Penalties(shared.detail_mu * q**shared.mu_q, rho * blend.growth, filter_weight),
        variance=np.tile(variance * variance_profile, (channels, 1)).astype(np.float32),
        low_rank_variance=LOW_RANK_VARIANCE * variance * q**LOW_RANK_Q_POWER,
        decode_srgb=survey.decode_srgb,
        background=survey.background if shares["text"] > 0.5 and problem.has_ceiling else (-np.inf, np.inf),
        star_share=star_share,
        ringing_guard=guard,
        fits_exactly=is_noise_free and not (guard or star_share or isinstance(problem.blur, Field)),
        displacement=MAX_DISPLACEMENT * guard,
        reach=math.ceil(3 * core_radius(kernel)),
        kernel_error_scale=budget.kernel_error * settings.strength,
        luminance_gain=gain,
    )


def noise_and_uniform_weight(problem: Problem, settings: Settings) -> tuple[float, float]:
    """Return the noise (standard deviation) of one sample, and λ for a method that weights all gradients equally."""
    plan = pursuit_plan(problem, settings, FITTED)
    return plan.noise, plan.uniform_weight


def _adjusted_survey_and_settings(problem: Problem, settings: Settings) -> tuple[Survey, Settings]:
    """Raise the effort where samples are sparse, and the noise under a field of kernels, which is never exact."""
    effort, survey = settings.effort * problem.sampling.sparseness**SPARSE_EFFORT_POWER, problem.survey
    if isinstance(problem.blur, Field):
        kernel_error = problem.kernel_error if settings.ringing_guard is None else settings.ringing_guard
        effort *= INEXACT_FIELD_EFFORT**kernel_error
        noise_factor = max(MIN_FIELD_NOISE_FACTOR, INEXACT_FIELD_NOISE * kernel_error * survey.contrast / survey.noise)
        survey = replace(survey, noise=noise_factor * survey.noise, white_noise=noise_factor * survey.white_noise)
    return survey, replace(settings, effort=float(np.clip(effort, RULES["effort"].low, RULES["effort"].high)))


def _passed_shares(kernel: NDArray[np.floating], visible: float) -> NDArray[np.float64]:
    """Return, for each of a block's 64 DCT frequencies, the share of its power that survives blur and noise.

    That is the Wiener gain |K|² / (|K|² + `visible`), averaged over the spectrum of the DCT's basis function.
    """
    size = max(128, *kernel.shape)
    power = np.abs(np.fft.fft2(kernel, (size, size))) ** 2
    bands = np.abs(np.fft.fft(DCT, size)) ** 2 / size
    return np.asarray(np.einsum("ai,ib->ab", bands, np.einsum("ij,bj->ib", power / (power + visible), bands)).ravel())
