"""Other kernels that the user's may stand for. They are only proposed here; the referee decides."""

from __future__ import annotations

import numpy as np
import scipy  # which loads its parts on first use

from ..image.alignment import best_shift
from ..psf.kernels import Kernel, aligned, stacked, thickness, thinned, trim, zoomed
from ..psf.networks.deconvolution import Deconvolution
from ..psf.networks.kernel_check import DAMPING
from ..psf.pyramid import Pyramid
from ..psf.refinement import refiner
from ..psf.scores.spectrum import shape_difference
from ..solver.core.compiled import Floats
from ..solver.core.grid import Sensor
from ..solver.core.operators import gradient_norm
from ..solver.observation.observed import Observation
from ..system.pairs import each
from ..system.progress import Tick

MIN_DIFFERENCE = 0.03  # by `shape_difference`; an image cannot tell two kernels apart that differ by less
NARROWING = 0.8  # the factor by which a kernel that may be too wide is shrunk in each step
REFINED_SIDE = 640  # pixels along the part of the image from which a kernel is refined
HALF_TURN = "turned by 180 degrees"


def turns(kernel: Kernel, with_mirrors: bool) -> dict[str, Kernel]:
    """The kernel as other conventions would store it, each under a description. Those that look alike are left out."""
    turned = {HALF_TURN: kernel[::-1, ::-1]}
    if with_mirrors:
        turned |= {"turned upside down": kernel[::-1], "mirrored left to right": kernel[:, ::-1]}
    return {how: other for how, other in turned.items() if differ(kernel, other)}


def seems_turned(kernel: Kernel, patch: Floats, sensor: Sensor) -> bool:
    """True if a Wiener filter gives sparser gradients under the kernel turned by 180 degrees than under the kernel.

    The two filters differ only in phase, so both results have the same power spectrum. The wrong one spreads each edge
    into echoes, which raises its total variation.

    Args:
        kernel: (h, w).
        patch: Recorded samples, (channels, rows, columns).
        sensor: Where they clip.
    """
    margin = min(max(kernel.shape) // 2, min(patch.shape[1:]) // 4)

    def total_variation(candidate: Kernel) -> float:
        scene = Deconvolution([patch], candidate[None], sensor, False)
        lengths = scene.grids[0].crop(gradient_norm(scene.wiener(scene.filled, DAMPING)[None]))
        return float(lengths[margin:-margin, margin:-margin].sum())

    turned = kernel[::-1, ::-1]
    if not differ(kernel, turned):
        return False
    when_turned, as_given = each(total_variation, [turned, kernel])
    return when_turned < as_given


def differ(kernel: Kernel, other: Kernel) -> bool:
    """True if two kernels differ by more than a small shift and a slight softening."""
    return shape_difference(kernel, other) > MIN_DIFFERENCE


def narrowed(kernel: Kernel, steps: int) -> Kernel:
    """The kernel shrunk about its centroid, as if the image had been made smaller since it was measured."""
    return aligned(zoomed(kernel, NARROWING**steps), kernel)


def refined(start: Kernel, observation: Observation, decode_srgb: bool, tick: Tick) -> Kernel:
    """Find the kernel near `start` that best explains the image.

    A camera's picture gets the trained step. A blur of the stored values gets least squares alone, since the step
    moves a kernel by a fraction of a pixel, which crisp text shows.
    """
    pyramid, sensor = Pyramid(observation.most_structured(REFINED_SIDE)), observation.sensor
    if decode_srgb:
        kernel = refiner.refined(pyramid, start, sensor, decode_srgb)
        tick(0.5)
        kernel = refiner.finished(pyramid, kernel, sensor, decode_srgb)
        kernel = registered(refiner.without_softness(pyramid, kernel, sensor, decode_srgb), start)
    else:
        kernel = refiner.fitted(pyramid, start, sensor, decode_srgb, refiner.FIRST_FIT, refiner.SMALL_PART)
        tick(0.5)
        kernel = refiner.fitted(pyramid, kernel, sensor, decode_srgb)
        kernel = trim(thinned(kernel, thickness(kernel) - thickness(start)), 1e-4)
    tick(0.5)
    return kernel


def registered(kernel: Kernel, other: Kernel) -> Kernel:
    """Shift a kernel to where it matches another best, so that both put the result in the same place.

    A kernel can drift while a network refines it, since the scene can move with it. Matching the centroids would not
    bring it back: a faint tail moves the centroid, and not the edges in the result.
    """
    pair = stacked([np.pad(one, max(one.shape) // 2 + 4) for one in (kernel, other)])
    shift = best_shift(*scipy.ndimage.gaussian_filter(pair, 1.0, axes=(1, 2))[::-1])
    return trim(np.maximum(scipy.ndimage.shift(pair[0], shift), 0), 1e-4)
