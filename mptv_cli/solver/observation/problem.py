"""The deconvolution problem of one image, with its samples, blur and measurements, and the data term of a tile."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy  # which loads its parts on first use
from numpy.typing import NDArray

from ...image.levels import to_srgb
from ...image.patches import Reader
from ...image.window import Window, extent, whole
from ..core import light
from ..core.admm import Admm
from ..core.blur import Blur, Field
from ..core.compiled import Floats
from ..core.grid import Grid, Sensor
from ..core.margins import Margins
from ..core.operators import smooth
from . import samples
from .damage import Damage
from .observed import Observation
from .photons import NO_PHOTONS
from .sampling import DIRECT, Sampling
from .survey import Survey

MAX_KERNEL_DISTANCE = 1.2  # L1 distance (0 to 2) from a tile's middle kernel at which neighbours count as unrelated
POINT_KERNEL_PEAK = 0.98  # a kernel with more than this fraction of its light in one pixel counts as no blur


@dataclass(frozen=True)
class OtherFrame:
    """A frame of a burst other than the first. Its kernel has the same shape as the first frame's."""

    read: Reader  # returns a window of the solver's grid, with NaN where this frame has no sample
    kernel: NDArray[np.float64]
    share: float  # the weight of this frame's data term; the weights of all frames sum to 1


@dataclass(frozen=True)
class Problem:
    """Everything that a method needs to deblur one group of channels.

    `size` and `blur` are in pixels of the solver's grid, which is finer than the recording for a mosaic or an
    enlargement.
    """

    observation: Observation
    survey: Survey
    blur: Blur
    size: tuple[int, ...]
    sampling: Sampling = DIRECT  # where the recorded samples lie on the solver's grid
    kernel_error: float = 0.0  # from 0 to 1: the evidence that the kernel is inexact enough to cause ringing
    aspect: float = 1.0  # of a volume: a voxel's width over its depth
    keeps_sharp: bool = False  # copy the input to the output in tiles whose kernel is a single point
    others: tuple[OtherFrame, ...] = ()  # the further frames of a burst
    content: dict[str, float] = field(default_factory=dict)  # the weight of each kind of content; see `content.shares`
    boundary: str = "unknown"  # the assumption about the scene beyond the frame, as for --boundary
    has_ceiling: bool = True  # the estimate is held below the sensor's ceiling, except in highlights

    @property
    def effective_frames(self) -> float:
        """The number of equally weighted frames that would average an error as much as the problem's frames do."""
        return 1 / sum(share**2 for share in self._shares)

    @property
    def _shares(self) -> list[float]:
        """Each frame's weight in the data term, the first frame's included. They sum to 1."""
        others = [frame.share for frame in self.others]
        return [1 - sum(others), *others]

    @property
    def overall_kernel(self) -> NDArray[np.float64]:
        """One kernel that represents the whole problem.

        For a single frame it is the kernel at the image's centre. For a burst it is the zero-phase kernel whose power
        spectrum is the weighted mean of the frames' kernels' power spectra.
        """
        first = self.blur.local(whole(self.size))
        if not self.others:
            return first
        shape = [2 * n + 1 for n in first.shape]
        spectra = np.fft.fft2([first, *(frame.kernel for frame in self.others)], shape)
        power = np.tensordot(self._shares, np.abs(spectra) ** 2, 1)
        middle = tuple(slice(n - n // 2, 2 * n - n // 2) for n in first.shape)
        kernel = np.fft.fftshift(np.fft.ifft2(np.sqrt(power)).real)[middle]
        return np.asarray(kernel / kernel.sum())

    @property
    def channels(self) -> int:
        """The number of channels that are solved together."""
        return self.sampling.channels(self.observation.source.channels)

    @property
    def sensor(self) -> Sensor:
        """The sensor's limits, with the survey's ceiling applied, and in linear light if the solve is."""
        sensor = self.observation.sensor
        sensor = (
            replace(sensor, ceiling=min(sensor.ceiling, self.survey.ceiling))
            if sensor.ceiling > sensor.white
            else sensor
        )
        sensor = sensor if self.has_ceiling else replace(sensor, ceiling=np.inf)
        return light.decoded(sensor) if self.survey.decode_srgb else sensor

    def tile_problem(self, window: Window, anchor: Window | None = None) -> TileProblem:
        """Read one tile, and build its data term.

        Args:
            window: The tile, in pixels of the solver's grid.
            anchor: If the blur varies, the tile gets the kernel at the centre of this window. The default is `window`.

        Returns:
            The tile, ready to be solved.
        """
        kernel, periodic = self.blur.local(anchor or window), self.boundary == "periodic"
        stack, damage = self.observation.read(self.sampling.recorded(window))
        grid = self._data_term(self.sampling.spread(stack)[:, *whole(extent(window))], kernel, periodic)
        others = [self._data_term(frame.read(window), frame.kernel, periodic) for frame in self.others]
        untouched = self.keeps_sharp and kernel.max() > POINT_KERNEL_PEAK and self.sampling.factor == 1
        grid = replace(
            grid.joined(others, [other.share for other in self.others]), margins=self._margins(window, kernel)
        )
        if others:
            samples.make_up_for_absent(grid, self.sampling.factor)
        return TileProblem(self, window, kernel, grid, damage, untouched)

    def _margins(self, window: Window, kernel: NDArray[np.float64]) -> Margins | None:
        """The constraint on the scene beyond a window, where that lies beyond the frame and is known."""
        if self.boundary in ("unknown", "periodic"):
            return None
        at_edge = tuple((span.start == 0, span.stop == length) for span, length in zip(window, self.size, strict=True))
        return Margins(
            self.boundary, extent(window), tuple(n // 2 for n in kernel.shape), at_edge, self.observation.source.zero
        )

    def _data_term(self, stack: Floats, kernel: NDArray[np.float64], periodic: bool) -> Grid:
        """Build the data term of one frame's samples, weighted as the rules and the survey prescribe."""
        survey = self.survey
        if self.observation.rules.trusts_all:
            grid = samples.data_term(stack, kernel, Sensor(), survey.decode_srgb, NO_PHOTONS, periodic, self.aspect)
            grid.m[:] = grid.m > 0
        else:
            photons = NO_PHOTONS if survey.photon_limited or len(self.size) == 3 else survey.photons
            grid = samples.data_term(
                stack, kernel, self.observation.sensor, survey.decode_srgb, photons, periodic, self.aspect
            )
        if self.sampling.sparseness > 1:
            grid.m[:] *= self.sampling.sparseness
        return grid


@dataclass(frozen=True)
class TileProblem:
    """The part of a problem that lies in one tile, with its kernel and data term."""

    problem: Problem
    window: Window
    kernel: NDArray[np.float64]
    grid: Grid
    damage: Damage
    untouched: bool = False  # the tile has no blur, so its input is copied to the output
    points: Floats | None = None  # points of light that were subtracted from the data, to be added to the result
    floor: Floats | float = -np.inf  # a lower bound on the rest of the scene, as a number or for each pixel of the grid

    def correction(self) -> Callable[[Admm], None]:
        """Make the function that updates the data term from the current estimate, between rounds of the solver.

        If the blur varies across the image, y becomes y − (A_field − A_tile) x, which corrects for solving the tile
        with one kernel. In a volume, m becomes the inverse of the photon noise's variance at the predicted brightness,
        Ax; weights computed from the samples would be correlated with their noise.

        Returns:
            A function that takes the solver's state, and changes y or m in place. In all other cases it does nothing.
        """
        photons = self.problem.survey.photons
        if len(self.problem.size) == 3:
            return lambda admm: setattr(admm.data[0], "m", self.grid.m / photons.variance(smooth(admm.ax, 1.0)))
        return self.field_correction()

    def field_correction(self) -> Callable[[Admm], None]:
        """Make the part of `correction` that allows for a varying blur, and leaves the weights m as they are.

        Returns:
            A function that takes the solver's state, and changes y in place. Under one kernel it does nothing.
        """
        blur = self.problem.blur
        if not isinstance(blur, Field):
            return lambda admm: None
        varying = blur.on(self.window, self.grid.y.shape[1:])
        middle = varying.kernels[len(varying.kernels) // 2]
        if any(np.abs(kernel - middle).sum() >= MAX_KERNEL_DISTANCE for kernel in varying.kernels):
            return lambda admm: None  # the blur changes abruptly here, so it cannot be interpolated
        recorded = self.grid.y.copy()

        def correct(admm: Admm) -> None:
            predicted = varying.apply(admm.x)
            admm.to_rgb(predicted)
            self.grid.y[:] = recorded - (predicted - admm.ax)

        return correct

    def picture(self, admm: Admm, deviation: float = 0.0) -> Floats:
        """Convert the solver's estimate to the tile's output.

        Args:
            admm: The solver's state.
            deviation: The standard deviation, in pixels, of a Gaussian that smooths the estimate. `points` is added
                afterwards, since it already has its final width.

        Returns:
            The intensities, (channels, *space), under the input's tone curve, with borders and captions copied from the
            input.
        """
        sampling, inside, image = self.problem.sampling, whole(extent(self.window)), admm.image()
        if deviation:
            depth = [deviation * self.problem.aspect] * (image.ndim == 4)
            image = scipy.ndimage.gaussian_filter(image, [0, *depth, deviation, deviation], mode="nearest")
        if self.points is not None:
            image += self.grid.crop(self.points)
        image = sampling.gather(to_srgb(image) if self.problem.survey.decode_srgb else image)
        if self.damage.kept is None and not self.untouched:
            return image
        recorded = sampling.shown(self.problem.observation.source.read(sampling.recorded(self.window)))[:, *inside]
        kept = True if self.untouched or self.damage.kept is None else sampling.repeat(self.damage.kept)[inside]
        return np.where(kept & np.isfinite(recorded), recorded, image)
