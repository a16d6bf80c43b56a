"""The kernel check: a network that estimates how wrong a kernel is, and whether the blur happened in linear light.

Its input is the picture deconvolved twice by a Wiener filter, once as stored and once decoded from sRGB. A wrong kernel
leaves echoes of edges in those results, and the wrong tone curve makes the two sides of an edge ring unequally.
`fitting.kernel_check` trains it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...image.levels import to_srgb
from ...image.patches import most_structured
from ...solver.core.compiled import Floats
from ...solver.core.grid import Sensor
from ...solver.core.operators import apply
from ...solver.observation.observed import Observation
from ...system.pairs import each
from ..kernels import Kernel, centred, trim, zoomed
from ..pyramid import sensor_at_level, shrunk
from . import blur_map, judge, luma, network
from .deconvolution import Deconvolution
from .network import LEVEL, Planes

SIDE = 400  # pixels; the side of the patch that is checked, after any shrinking
MIN_SIDE_FOR_CURVE = 24  # pixels; a smaller picture is too small to show its tone curve, and is not decoded
DIM = 0.1  # share of white; a picture with no brighter sample is taken to hold counts rather than sRGB values
DAMPING = 0.005  # the Wiener filter's weight of ‖Dx‖²; low, so that a wrong kernel rings visibly
# A difference of d grey levels is stored in a byte as CODE_ZERO + CODE_SCALE · arcsinh(d), which covers ±255 levels.
CODE_ZERO = 128
CODE_SCALE = 20
DOUBTFUL_ERROR = 0.2  # see `Check.is_doubtful`
ERROR_SCALE = 4.0  # the network predicts arcsinh(ERROR_SCALE · `Check.error`)


@dataclass(frozen=True)
class Check:
    """The kernel check's predictions for one kernel on one picture."""

    linear_odds: float  # log odds that the blur happened in linear light, if both cases are equally likely beforehand
    # The natural logarithm of a Wiener filter's squared error with this kernel over its error with the true kernel.
    error: float
    shrink: float  # the factor by which the patch and the kernel were shrunk

    def is_doubtful(self, noise_excess: float = 1.0) -> bool:
        """True if other kernels are worth trying.

        Shrinking and correlated noise both hide a kernel's faults from the network, so its error is multiplied by the
        factor of shrinking and by the root of `noise_excess`, the picture's noise over its white part.
        """
        return self.error * self.shrink * noise_excess**0.5 > DOUBTFUL_ERROR

    @property
    def score(self) -> float:
        """The `error` on the compressed scale that the network was trained on. Lower is better."""
        return float(np.arcsinh(ERROR_SCALE * self.error))


def planes(stack: Floats, kernel: Kernel, sensor: Sensor) -> list[luma.Bytes]:
    """Deconvolve a patch under both tone curves, and store the outcome in five 8-bit planes.

    Args:
        stack: The patch, (channels, rows, columns), with white at 1 and NaN for missing samples.
        kernel: (h, w), summing to 1.
        sensor: The levels at which the recording clipped.

    Returns:
        Five planes of (rows, columns): the grey patch; the change and the residual of a deconvolution of the stored
        values; and the change and the residual of one in linear light. See `CODE_ZERO` for how the last four are coded.
    """

    def change_and_residual(decode_srgb: bool) -> list[luma.Bytes]:
        scene = Deconvolution([stack], kernel[None], sensor, decode_srgb)
        to_stored = to_srgb if decode_srgb else np.asarray
        x, y = scene.wiener(scene.filled, DAMPING), to_stored(scene.filled[0])
        change, residual = to_stored(x) - y, y - to_stored(apply(x, scene.transfers[0]))
        levels = (scene.grids[0].crop(difference) / np.float32(LEVEL) for difference in (change, residual))
        return [np.clip(np.rint(CODE_ZERO + CODE_SCALE * np.arcsinh(d)), 0, 255).astype(np.uint8) for d in levels]

    as_stored, in_linear_light = each(change_and_residual, (False, True))
    return [*luma.of_stacks(stack)[0], *as_stored, *in_linear_light]


def inputs(picture: Planes, *coded: Planes) -> Planes:
    """Compute the twelve input channels of the kernel check.

    Args:
        picture: The first plane from `planes`, (..., rows, columns), scaled to run from 0 to 1.
        *coded: The other four, scaled in the same way.

    Returns:
        (..., 12, rows, columns): `blur_map.inputs` of the picture, and then three groups: the two changes, the two
        residuals, and the difference between the changes. Each group is divided by the local RMS of its first plane,
        and is followed by the logarithm of that RMS.
    """
    change, residual, linear_change, linear_residual = (
        np.sinh((plane / LEVEL - CODE_ZERO) / CODE_SCALE) for plane in coded
    )
    channels = []
    for group in ([change, linear_change], [residual, linear_residual], [linear_change - change]):
        rms = network.local_rms(group[0]) + np.float32(0.5)
        channels += [*(plane / rms for plane in group), np.log(rms) - 1]
    return np.concatenate([blur_map.inputs(picture), np.stack(channels, axis=-3)], axis=-3)


def check(stack: Floats, kernel: Kernel, sensor: Sensor, shrink: float | None = None) -> Check:
    """Run the kernel check on the patch of a picture that has the most structure.

    Args:
        stack: The picture, (channels, rows, columns), with white at 1 and NaN for missing samples.
        kernel: (h, w), in the picture's pixels.
        sensor: The levels at which the recording clipped.
        shrink: The factor by which to shrink the patch and the kernel first. By default it follows from the kernel's
            length. The errors of two kernels can be compared only at the same factor.

    Returns:
        The predictions. `linear_odds` is −∞ for a picture that is too small or too dim to be treated as sRGB.
    """
    shrink = shrink or judge.shrink_for(kernel, 1.0)
    patch = shrunk(most_structured(stack, round(SIDE * shrink)), shrink)
    small_kernel = trim(centred(zoomed(kernel, 1 / shrink)), 1e-3)
    coded_planes = planes(patch, small_kernel, sensor_at_level(sensor, shrink > 1))
    linear_odds, error = pooled(network.scan("kernel_check", inputs, *coded_planes))
    may_be_srgb = min(stack.shape[1:]) >= MIN_SIDE_FOR_CURVE and np.any(stack > DIM)
    return Check(linear_odds if may_be_srgb else -math.inf, error, shrink)


def pooled(outputs: Planes) -> tuple[float, float]:
    """Average the network's predictions over the cells.

    Args:
        outputs: (4, cell rows, cell columns): the two predictions, and then the weight that the network gives each of
            them, before a softplus makes it positive.

    Returns:
        The values of `Check.linear_odds` and `Check.error`.
    """
    predictions, raw_weights = np.split(outputs, 2)
    linear_odds, score = np.average(predictions, axis=(1, 2), weights=np.logaddexp(0, raw_weights) + 1e-6)
    return float(linear_odds), float(np.sinh(score)) / ERROR_SCALE


def of_observation(observation: Observation, kernel: Kernel, shrink: float | None = None) -> Check:
    """Run the kernel check on a recording, leaving out its damaged samples.

    Args:
        observation: The recording, of which the patch with the most structure is read.
        kernel: (h, w), in the recording's pixels.
        shrink: As for `check`.

    Returns:
        The predictions.
    """
    shrink = shrink or judge.shrink_for(kernel, 1.0)
    return check(observation.most_structured(round(SIDE * shrink)), kernel, observation.sensor, shrink)
