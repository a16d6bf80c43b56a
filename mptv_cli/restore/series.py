"""The frames of one channel of a stack share the first one's scale and noise model, so that they do not flicker."""

from __future__ import annotations

import copy
from dataclasses import replace

from ..image.frame import Frame
from ..solver.observation.white import first_guess

OTHER_NOISE = 2.5  # a page whose noise differs from the first's by this factor gets a model of its own


def following(frame: Frame, first: Frame) -> Frame | None:
    """The frame on the first one's scale; None if its noise shows it to be another kind of picture."""
    if frame.levels.counts != first.levels.counts:
        return None
    if not 1 / OTHER_NOISE <= _stored_noise(frame) / _stored_noise(first) <= OTHER_NOISE:
        return None
    other = copy.copy(frame)
    other.levels = (
        replace(frame.levels, offset=first.levels.offset, scale=first.levels.scale)
        if frame.levels.counts
        else frame.levels
    )
    return other


def _stored_noise(frame: Frame) -> float:
    middle = tuple(slice(max(0, n // 2 - 256), n // 2 + 256) for n in frame.size[-2:])
    plane = frame.read((*(slice(n // 2, n // 2 + 1) for n in frame.size[:-2]), *middle), slice(0, 1))
    return first_guess(plane.reshape(plane.shape[-2:]), 1e-3) * frame.levels.scale
