"""The picture in which a kernel is sought, at the camera's own pixels, and what is known before the search."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...image.levels import from_srgb
from ...settings import Settings
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.result import BlurMap
from ..evidence import blur_map, light
from ..evidence.pyramid import STEP, Pyramid, shrunk, softened
from ..evidence.spectrum import SpectralPattern
from ..kernels import Kernel, zoomed

SMALLEST_SIDE = 32  # pixels
MIN_ENLARGEMENT = 1.25  # a picture that was enlarged by less is searched as it is
SPECTRUM_AREA = 0.75e6  # pixels of the level in whose spectrum a kernel's pattern is sought


@dataclass(frozen=True)
class View:
    """Lengths are in the camera's pixels, each of which is `enlargement` of the picture's."""

    pyramid: Pyramid
    sensor: Sensor
    enlargement: float
    covariance: NDArray[np.float64]  # of the blur, by the map
    linear_odds: float  # the log odds that the blur was in linear light; infinite if that is settled
    longest: int | None  # the kernel's side, if the user fixed it

    @classmethod
    def of(cls, stack: Floats, sensor: Sensor, cells: BlurMap, settings: Settings, curve: str | None) -> View:
        """`cells` is the blur map of the stack, which is (channels, rows, columns)."""
        enlargement = min(blur_map.typical(cells, cells.pitch), min(stack.shape[1:]) / SMALLEST_SIDE)
        enlargement = enlargement if enlargement >= MIN_ENLARGEMENT else 1.0
        return cls(
            pyramid=Pyramid(shrunk(stack, enlargement)),
            sensor=softened(sensor, enlargement > 1),
            enlargement=enlargement,
            covariance=blur_map.covariance(cells) / enlargement**2,
            linear_odds={None: light.odds_by_map(cells, curve), True: math.inf, False: -math.inf}[settings.linear],
            longest=settings.kernel_size and max(3, round(settings.kernel_size / enlargement)),
        )

    @property
    def linear(self) -> bool:
        """Is the search in linear light?"""
        return self.linear_odds > 0

    @property
    def may_be_encoded(self) -> bool:
        """May the picture have a camera's curve?"""
        return self.linear_odds > -math.inf

    @property
    def spectrum_level(self) -> int:
        """The level of `plane` and `pattern`."""
        return self.pyramid.level_within(SPECTRUM_AREA)

    @cached_property
    def plane(self) -> Floats:
        """A grey part, in the light of the search."""
        plane = self.pyramid.plane(self.spectrum_level)
        return from_srgb(plane) if self.linear else plane

    @cached_property
    def pattern(self) -> SpectralPattern:
        """The pattern in its spectrum."""
        return SpectralPattern(self.plane, axes=False)

    def match(self, kernel: Kernel) -> tuple[float, float]:
        """How well that spectrum shows a kernel; see `SpectralPattern.match`."""
        return self.pattern.match(zoomed(kernel, STEP**-self.spectrum_level))
