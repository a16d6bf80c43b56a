"""A frame under a profile gets the profile's scale and measurements, and one cheap look at whether they still hold."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from ..errors import MptvError
from ..image.binning import binned
from ..image.frame import Frame
from ..image.patches import PATCH_SIDE, ranked_windows
from ..measured import REMEDY, Measured
from ..messages import Message
from ..psf.kernels import Kernel, covariance
from ..psf.networks import blur_map, judge, luma
from ..psf.record import WORSE
from ..solver.core.blur import blurs_of
from ..solver.observation.content import Likeness
from ..solver.observation.photons import Photons
from ..solver.observation.survey import Survey

SIDE = 224  # pixels along the patch in which the blur is measured, after any shrinking
WIDTH_QUANTILE = 0.3  # of the blur's widths over that patch; low, since a scene can be soft in places of its own accord
BINNING = 3  # pixels along the squares that are averaged before a frame's structure is measured
# A frame is blank if its structure is under this share of the usual one, or within so many deviations of the noise.
MIN_STRUCTURE, MIN_SIGNIFICANCE = 0.04, 12.0
BLANK = Message("blank_frame", "the frame shows next to nothing; check the lens cap, the shutter and the light")


@dataclass(frozen=True)
class Look:
    """How one frame looks. The fields are those of `Measured`."""

    structure: float
    longer: float
    shorter: float


def on_scale(frame: Frame, measured: Measured) -> Frame:
    """Return the frame on the profile's scale of intensities, or raise `MptvError` if it is of another kind."""
    if len(frame.size) == 3:
        raise MptvError("a profile is for planes, and this is a volume; deblur it without the profile")
    samples, channels = frame.colour.dtype.name, frame.colour.shape[-1]
    if (samples, channels) != (measured.samples, measured.channels):
        raise MptvError(
            f"it has {channels} channel(s) of {samples}, but the profile is for {measured.channels} of "
            f"{measured.samples}; {REMEDY} on such frames"
        )
    other = copy.copy(frame)
    if measured.counts or frame.levels.counts:
        other.levels = replace(frame.levels, offset=measured.offset, scale=measured.scale, counts=measured.counts)
    if measured.signed:
        other.levels = replace(other.levels, floor=-np.inf)
    return other


def survey_of(measured: Measured, channel: int | None, decode_srgb: bool) -> Survey:
    """The profile's measurements for one group of channels, in the form that the solver takes."""
    plane = measured.planes[(channel or 0) % len(measured.planes)]
    return Survey(
        decode_srgb,
        plane.noise,
        plane.white_noise,
        Photons(plane.photon_gain, plane.photon_level, plane.photon_darkest),
        plane.contrast,
        plane.texture,
        Likeness(plane.text, plane.shapes, plane.stars),
        side=PATCH_SIDE,
        lamps=plane.lamps and decode_srgb,
        ceiling=np.inf if plane.paper is None else plane.paper,
        block_error=plane.block_error,
        background=(
            -np.inf if plane.darkest is None else plane.darkest,
            np.inf if plane.lightest is None else plane.lightest,
        ),
    )


def structure(frame: Frame) -> float:
    """The range of a frame's intensities once noise and single hot pixels are averaged away."""
    small = binned(frame.read, frame.size, max(BINNING, min(frame.size) // 400)).mean(axis=0)
    if min(small.shape) > 2:  # the smaller of two neighbours, and the larger: a hot pixel is in only one
        pairs = small[1:], small[:-1]
        highs, lows = np.minimum(*pairs), np.maximum(*pairs)
        if np.isfinite(highs).any():
            return max(float(np.nanmax(highs) - np.nanmin(lows)), 0.0)
    return 0.0


def look_at(frame: Frame, kernel: Kernel) -> Look:
    """Measure a frame's structure, and compare the blur that it shows with the kernel."""
    blur = blurs_of(kernel, frame.size)[0]
    shrink = judge.shrink_for(blur.local(frame.whole), 1.0)
    window = ranked_windows(frame.read, frame.size, round(SIDE * shrink))[-1]
    (plane,), holes = luma.planes([frame.read], window, shrink)
    cells, expected = blur_map.of_plane(plane, holes, shrink), np.linalg.eigvalsh(covariance(blur.local(window)))
    longer, shorter = (
        (blur_map.weighted_quantile(cells, widths, WIDTH_QUANTILE) + blur_map.WIDTH_OFFSET)
        / (math.sqrt(max(variance, 0)) + blur_map.WIDTH_OFFSET)
        for widths, variance in zip((cells.longer, cells.shorter), expected[::-1], strict=True)
    )
    return Look(structure(frame), longer, shorter)


def warnings(look: Look, measured: Measured) -> list[Message]:
    """Say if a frame is blank, or no longer has the blur that the profile was made for."""
    of_noise = min(MIN_SIGNIFICANCE * measured.planes[0].white_noise / BINNING, measured.structure / 2)
    if look.structure < max(MIN_STRUCTURE * measured.structure, of_noise):
        return [BLANK]
    change = max(look.longer / measured.longer, look.shorter / measured.shorter, key=lambda n: abs(math.log(n)))
    if 1 / measured.tolerance <= change <= measured.tolerance:
        return []
    outcome = "the result will stay soft" if change > 1 else WORSE
    text = (
        f"the blur seems {change:.1f} times as wide as when the profile was made, so {outcome}; "
        f"check the focus and the mount, or {REMEDY}"
    )
    return [Message("blur_changed", text)]
