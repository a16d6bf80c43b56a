"""The tuned constants of the default method, and how a survey turns them into a plan for one image.

Everything is relative to the noise σ and to two ratios that are 1 for a typical shaken photo:
`q`, noise over texture, and `o`, the share of all frequencies that the kernel lets through above the noise.
So the result does not depend on the scale of the intensities.
"""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from ..settings import Settings
from .admm import Penalties
from .blocks import DCT
from .compiled import Floats
from .survey import Survey, reach


@dataclass(frozen=True)
class Recipe:
    """The constants that depend on content. An image gets a geometric blend of four such sets."""

    weight: float  # λ, in σ: what an active gradient pays
    price: float  # in λ: what an inactive gradient pays on top
    opening: float  # share of that price paid everywhere before the first round
    threshold: float  # in σ: the score that activates a gradient in the last round
    fall: float  # the threshold as the pursuit opens, over that of its last round
    pooling: float  # pixels: the Gaussian over which a score is pooled, since texture comes in patches
    locality: float  # odds of a pixel's own gradient against the pooled one; outlines are one pixel wide
    rho: float  # ρ
    growth: float  # last ρ over first; a stiff ρ settles flat areas
    mu: float  # μ
    nu: float  # ν while it serves the valid range alone
    rounds: float
    inner: float  # ADMM iterations a round
    tie: float  # ν in the detail stage
    variance: float  # of the noise that the block filter assumes, in σ²/ν
    kept_weight: float  # share of λ that stays in the detail stage
    kept_price: float  # share of the inactive price that stays, which keeps flat areas flat


@dataclass(frozen=True)
class Laws:
    """The constants that all content shares. Powers of `q` and `o` end in _q and _o."""

    weight_q: float = 0.42
    weight_o: float = 0.4
    threshold_q: float = -0.39
    rho_q: float = 1.84
    mu_q: float = 0.44
    tie_q: float = 1.31
    tie_o: float = 0.64
    variance_q: float = 0.15
    variance_o: float = 0.5  # here `o` is that of each block frequency: what never came through is not noisy
    visible: float = 0.0077  # |K|² at which a frequency is half seen, at q = 1
    excess: float = 0.21  # power of effective over white noise, tripled for print: model errors harm more than noise
    detail_steps: float = 12  # more gain under 0.03 dB
    reach: float = 6  # pixels within which similar blocks are sought
    detail_mu: float = 1.5  # μ in the detail stage, when the borders have settled
    cooling: float = 5.5  # first block variance over last
    spread: float = 0.033  # share of a block coefficient's energy credited to each neighbouring frequency
    chroma_weight: float = 3.7  # chrominance is smoother than luminance
    guide: float = 0.048  # share of the luminance energy expected in chrominance
    glare: float = 0.0017  # share of a star's light that its kernel gets wrong
    sky: float = 0.94  # share of the local background that the scene around stars stays above
    distrust: float = 0.4  # how fast a pixel's data weight falls as the misfit around it passes σ²


# fmt: off
PHOTO = Recipe(
    weight=0.011, price=3.5, opening=0.51, threshold=11, fall=33, pooling=0.73, locality=0.02,
    rho=0.00097, growth=2.5, mu=0.03, nu=0.00067, rounds=3, inner=8,
    tie=0.03, variance=0.8, kept_weight=0.53, kept_price=0.4,
)
TEXT = Recipe(
    weight=0.0095, price=7, opening=6.4, threshold=7, fall=0.046, pooling=0.59, locality=0.034,
    rho=0.0046, growth=4.5, mu=0.021, nu=0.0018, rounds=4, inner=12,
    tie=0.065, variance=0.69, kept_weight=0.29, kept_price=7.5,
)
SHAPES = Recipe(
    weight=0.052, price=14, opening=0.25, threshold=6.9, fall=0.43, pooling=1.8, locality=8,
    rho=0.0099, growth=2.1, mu=0.065, nu=0.0006, rounds=9, inner=20,
    tie=0.01, variance=0.05, kept_weight=1, kept_price=1,
)
STARS = Recipe(
    weight=0.0069, price=25, opening=0.17, threshold=17, fall=2, pooling=0.45, locality=0.1,
    rho=0.0074, growth=45, mu=0.019, nu=0.00067, rounds=6, inner=20,
    tie=0.6, variance=0.054, kept_weight=0.7, kept_price=1.2,
)
# fmt: on
LAWS = Laws()

TYPICAL_RATIO = 0.05  # noise over texture at q = 1
TYPICAL_SEEN = 0.3  # share of frequencies seen at o = 1
BRIEF = 0.5  # below this effort, the survey and the block groups are cut down too
QUICK_BORDER = 25  # pixels of kernel; wider ones open longer and with a looser μ, or their borders never settle
UNIFORM_WEIGHT = 0.055  # in σ: the best λ of plain TV at q = o = 1
Q_RANGE = (0.03, 30.0)  # the laws were fitted inside this
KERNEL_ERROR = 0.1  # in texture: the least noise assumed when the kernel is wholly in doubt
ERROR_SCALE = 0.45  # the kernel's errors, in texture, for each unit of effective over white noise
ERROR_RANGE = (0.6, 2.0)


@dataclass(frozen=True)
class Plan:
    """Every number that the pursuit and the later stages need, the same for all tiles of an image."""

    recipe: Recipe
    laws: Laws
    noise: float  # per channel
    tolerance: float  # the misfit that is no model error: the noise, or more where the user asked for smoothing
    weight: float  # λ
    uniform_weight: float  # λ for the methods that have one weight only
    price: float
    threshold: float
    penalties: Penalties
    opening_penalties: Penalties
    rounds: int
    inner: int
    opening: int  # iterations before the first round
    detail_steps: int
    tilings: int  # of the image into blocks, each matched once
    members: int  # of a group of blocks; a power of two
    reach: int
    detail_penalties: Penalties
    variance: Floats  # (channels, 64), for the block filter
    stars: float
    ground: float
    kernel_reach: float
    doubt: float
    error: float  # the scale of the kernel's errors, as an intensity
    gain: float  # √channels: luminance over the mean of the channels


def plan(found: Survey, kernel: NDArray[np.floating], channels: int, settings: Settings) -> Plan:
    """Scale the constants to one image. Settings that the user gave take the place of estimates."""
    gain, laws = math.sqrt(channels), LAWS
    shares = _shares(found, settings.content)
    stars, logs = shares["stars"], np.log([astuple(each) for each in (PHOTO, TEXT, SHAPES, STARS)])
    recipe = Recipe(*map(float, np.exp(np.array(list(shares.values())) @ logs)))

    doubt = found.doubt if settings.ringing_guard is None else settings.ringing_guard
    excess = found.noise / found.white_noise
    error = found.texture * float(np.clip(ERROR_SCALE * excess, *ERROR_RANGE))
    sigma = max(found.noise * excess ** (laws.excess * (1 + 2 * shares["text"])), doubt * KERNEL_ERROR * error)
    sigma = settings.strength * (sigma if settings.noise is None else settings.noise / gain)
    sigma = max(sigma, Q_RANGE[0] * TYPICAL_RATIO * found.texture)
    q = min(sigma / found.texture / TYPICAL_RATIO, Q_RANGE[1])
    seen = _seen(kernel, laws.visible * q**1.3) / TYPICAL_SEEN
    o = float(seen.mean())

    automatic = recipe.weight * sigma * q**laws.weight_q * o**laws.weight_o
    weight, price = settings.lambda_ or gain * automatic, gain * automatic * recipe.price
    stiffening = (weight + price) / (gain * automatic + price)  # 1 unless the user set λ
    rho = settings.rho or recipe.rho * q**laws.rho_q * o**laws.weight_o * stiffening
    tie = recipe.tie * q**laws.tie_q * o**laws.tie_o
    variance = (
        recipe.variance * (gain * sigma) ** 2 / tie * q**laws.variance_q * (0.25 + 0.75 * seen) ** laws.variance_o
    )
    penalties = Penalties(recipe.mu * q**laws.mu_q, rho, recipe.nu * q)
    width = float(np.clip(min(max(kernel.shape), 5 * reach(kernel)) / QUICK_BORDER, 1, 6))  # faint wings do not count
    rounds = max(2, round(recipe.rounds * settings.effort**0.3))
    inner = max(2, round(recipe.inner * settings.effort**0.7))
    return Plan(
        recipe=recipe,
        laws=laws,
        noise=gain * sigma,
        tolerance=sigma * max(gain, weight / automatic),
        weight=weight,
        uniform_weight=settings.lambda_ or UNIFORM_WEIGHT * gain * sigma * q**laws.weight_q * o**laws.weight_o,
        price=price,
        threshold=recipe.threshold * sigma * q**laws.threshold_q,
        penalties=penalties,
        opening_penalties=Penalties(penalties.mu / width**3, rho * width**1.5, penalties.nu / width**3),
        rounds=min(rounds, settings.max_rounds or rounds),
        inner=min(inner, settings.max_inner or inner),
        opening=min(round(inner * width), settings.max_inner or 10**6),
        detail_steps=round(laws.detail_steps * settings.effort**0.8 * (1 - shares["shapes"])) if settings.detail else 0,
        tilings=8 if settings.effort >= 2 else 4,
        members=8 if settings.effort >= BRIEF else 4,
        reach=round(laws.reach * min(settings.effort, 3) ** 0.5),
        detail_penalties=Penalties(laws.detail_mu * q**laws.mu_q, rho * recipe.growth, tie),
        variance=np.tile(variance, (channels, 1)).astype(np.float32),
        stars=stars,
        ground=found.ground,
        kernel_reach=reach(kernel),
        doubt=doubt,
        error=error * settings.strength,
        gain=gain,
    )


def _shares(found: Survey, content: str) -> dict[str, float]:
    """How much of each recipe an image gets; the shares sum to 1."""
    shapes = (1 - found.stars) * found.shapes
    text = (1 - found.stars - shapes) * found.text
    shares = {"photo": 1 - text - shapes - found.stars, "text": text, "shapes": shapes, "stars": found.stars}
    return shares if content == "auto" else {name: float(name == content) for name in shares}


def _seen(kernel: NDArray[np.floating], visible: float) -> NDArray[np.float64]:
    """For each of the 64 block frequencies, the share of its power that survives the blur and the noise."""
    size = max(128, *kernel.shape)
    power = np.abs(np.fft.fft2(kernel, (size, size))) ** 2
    bands = np.abs(np.fft.fft(DCT, size)) ** 2 / size
    return np.asarray(np.einsum("ai,ib->ab", bands, np.einsum("ij,bj->ib", power / (power + visible), bands)).ravel())
