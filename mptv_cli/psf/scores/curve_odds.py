"""The evidence on the tone curve: whether an image was blurred in linear light and then encoded as sRGB.

Such an image must be decoded before the solve. With the wrong choice, edges ring and highlights get dark halos. Data
that is linear already is never decoded. Otherwise the odds come from `kernel_check`, or without a kernel `blur_map`.
"""

from __future__ import annotations

import math

import numpy as np

from ...image.frame import Frame
from ...image.patches import ranked_windows
from ...solver.observation import noise, photons
from ...solver.result import BlurMap
from ..networks import blur_map
from ..networks.kernel_check import DIM, Check

NOISE_SIDE = 576  # pixels; the side of the square in which photon noise is looked for
TAG_ODDS = 1.0  # log odds that an sRGB tag adds; it is no proof, since software may still have blurred such an image


def odds_of_linear(curve: str | None, check: Check) -> float:
    """Estimate the odds that an image was blurred in linear light, and so must be decoded from sRGB.

    Args:
        curve: "srgb" or "linear", if the image's encoding is known.
        check: The result of the kernel check on the image.

    Returns:
        Log odds. Above 0 the image should be decoded. They are −∞ if `curve` is "linear".
    """
    return odds_from_file(curve) + check.linear_odds


def odds_by_map(curve: str | None, cells: BlurMap) -> float:
    """Estimate the same odds as `odds_of_linear` from the blur map alone, for use before there is a kernel.

    Args:
        curve: "srgb" or "linear", if the image's encoding is known.
        cells: The image's blur map.

    Returns:
        Log odds. Above 0 the image should be decoded from sRGB.
    """
    return odds_from_file(curve) + blur_map.mean(cells, cells.linear)


def odds_from_file(curve: str | None) -> float:
    """Return the log odds for decoding that follow from the stated encoding alone."""
    return -math.inf if curve == "linear" else TAG_ODDS * (curve == "srgb")


def encoding_of(frame: Frame, stated: str | None) -> str | None:
    """Work out how a frame is encoded, as far as that is possible without a kernel.

    Counts, negative values, and frames that stay below a tenth of white are linear whatever their file states. If it
    states nothing, a frame of more than 8 bits is linear if it shows photon noise.

    Args:
        frame: The recorded image.
        stated: "srgb" or "linear", if the file states its encoding.

    Returns:
        "linear", "srgb", or None if the encoding is unknown.
    """
    if frame.levels.counts or frame.levels.floor < 0 or frame.levels.highest <= DIM * frame.levels.scale:
        return "linear"
    return stated or ("linear" if frame.array.dtype.itemsize > 1 and _has_photon_noise(frame) else None)


def _has_photon_noise(frame: Frame) -> bool:
    """Return True if the noise variance rises with brightness.

    A camera's tone curve makes the noise nearly even. In 8 bits the rise cannot be told from compression artefacts.
    """
    plane = frame.read(ranked_windows(frame.read, frame.size, NOISE_SIDE)[-1]).mean(axis=0)
    usable = np.isfinite(noise.curvature(plane)) & (plane > np.min(plane, initial=1, where=np.isfinite(plane)))
    return photons.of_planes([np.nan_to_num(plane)], [usable]).gain > 0
