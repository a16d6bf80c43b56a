"""The frames of one channel of a stack."""

from __future__ import annotations

from dataclasses import replace

from ..image.frame import Frame
from ..image.levels import Levels
from ..image.picture import Voxel
from ..solver.observation import noise
from ..solver.observation.survey import Survey

OTHER_NOISE = 2.5  # a page whose noise differs from the first's by this factor gets a model of its own
UNKNOWN_ASPECT = 0.5  # of a voxel, where the file gives no size


class Series:
    """What the frames of one channel of a stack share, so that they do not flicker: the first one's noise model."""

    def __init__(self, voxel: Voxel = (None, None, None)) -> None:
        self.aspect = voxel[2] / voxel[0] if voxel[0] and voxel[2] else UNKNOWN_ASPECT
        self.surveys: dict[int | None, Survey] = {}  # by part
        self.first, self.alike = True, True  # of the present frame
        self.doubt = 0.0  # see `Problem`
        self._model: tuple[Levels, float] | None = None

    def admit(self, frame: Frame, truth: Frame | None) -> None:
        """Put a frame on the first one's scale, unless its noise shows it to be another kind of picture."""
        self.first = self._model is None
        sigma = _stored_noise(frame)
        if self._model is None:
            self._model = frame.levels, sigma
            return
        levels, usual = self._model
        self.alike = usual / OTHER_NOISE <= sigma <= usual * OTHER_NOISE and levels.counts == frame.levels.counts
        if self.alike and levels.counts:
            frame.levels = replace(frame.levels, offset=levels.offset, scale=levels.scale)
            if truth:
                truth.levels = frame.levels


def _stored_noise(frame: Frame) -> float:
    middle = tuple(slice(max(0, n // 2 - 256), n // 2 + 256) for n in frame.size[-2:])
    plane = frame.read((*(slice(n // 2, n // 2 + 1) for n in frame.size[:-2]), *middle), slice(0, 1))
    return noise.first_guess(plane.reshape(plane.shape[-2:]), 1e-3) * frame.levels.scale
