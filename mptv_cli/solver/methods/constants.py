"""The fitted constants of the default method: what each means, and how `constants.json` is read.

`make fit` writes that file. Everything is relative to the noise σ and to two ratios that are 1 for a typical shaken
photo: `q`, noise over texture, and `o`, the share of all frequencies that the kernel lets through above the noise.
So the result does not depend on the scale of the intensities. The penalty is what an inactive gradient pays on top
of λ, where the paper forbids it.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

PATH = Path(__file__).with_name("constants.json")
CONTENTS = ("photo", "text", "shapes")
Table = dict[str, dict[str, float]]


@dataclass(frozen=True)
class ContentConstants:
    """The constants that depend on content. An image gets a geometric blend of three such sets."""

    weight: float  # λ, in σ: what an active gradient pays
    inactive_penalty: float  # in λ: what an inactive gradient pays on top
    opening: float  # share of that penalty paid everywhere before the first round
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
    filter_weight: float  # ν in the detail stage
    variance: float  # of the noise that the block filter assumes, in σ²/ν
    kept_weight: float  # share of λ that stays in the detail stage
    kept_penalty: float  # share of the inactive penalty that stays, which keeps flat areas flat


@dataclass(frozen=True, kw_only=True)
class SharedConstants:
    """The constants that all content shares. Powers of `q` and `o` end in _q and _o. A default is neutral."""

    weight_q: float = 0
    weight_o: float = 0
    threshold_q: float = 0
    rho_q: float = 0
    mu_q: float = 0
    filter_weight_q: float = 0
    filter_weight_o: float = 0
    variance_q: float = 0
    variance_o: float = 0  # here `o` is that of each block frequency: what never came through is not noisy
    visible: float  # |K|² at which a frequency is half seen, at q = 1
    excess: float = 0  # power of effective over white noise, tripled for text: model errors harm more than noise
    detail_steps: float  # more gain under 0.03 dB
    search_radius: float  # pixels within which similar blocks are sought
    detail_mu: float  # μ in the detail stage, when the borders have settled
    cooling: float = 1  # first block variance over last
    spread: float = 0  # share of a block coefficient's energy credited to each neighbouring frequency
    chroma_weight: float  # chrominance is smoother than luminance
    guide: float = 0  # share of the luminance energy expected in chrominance
    curve_error: float  # in contrast: the least noise assumed in linear light, as no camera's curve is quite sRGB
    distrust: float = 0  # how fast a pixel's data weight falls as the misfit around it passes σ²


Tuned = TypeVar("Tuned", ContentConstants, SharedConstants)


@dataclass(frozen=True)
class Constants:
    """The constants of each kind of content, and those that all share."""

    contents: dict[str, ContentConstants]
    shared: SharedConstants
    linear: dict[str, float]  # factors on either kind, for a solve in linear light
    lamps: dict[str, float]  # further factors where there are lamps, whose light is slow to gather

    @classmethod
    def from_table(cls, table: Table) -> Constants:
        """A constant that a kind of content leaves out is a photo's."""
        return cls(
            {name: ContentConstants(**table["photo"] | table[name]) for name in CONTENTS},
            SharedConstants(**table["shared"]),
            table["linear"],
            table["lamps"],
        )

    def in_light(self, constants: Tuned, linear: bool, lamps: bool) -> Tuned:
        """Either kind, as they hold in the light of the solve."""
        for factors in [self.linear] * linear + [self.lamps] * lamps:
            scaled = {
                key: factor * getattr(constants, key) for key, factor in factors.items() if hasattr(constants, key)
            }
            constants = replace(constants, **scaled)
        return constants


FITTED = Constants.from_table(json.loads(PATH.read_text("utf-8")))
