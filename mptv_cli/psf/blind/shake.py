"""A rough kernel of a camera shake, by a coarse-to-fine search.

At each level of the pyramid, a sparse latent image and the kernel are estimated in turn. The kernel's array is resized
at each level to fit its nonzero entries, so the size of the blur need not be known.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...solver.core.compiled import Floats
from ...system.progress import Tick, no_tick
from ..kernels import Kernel, recentred, stacked, trim, zoomed
from ..pyramid import STEP, Pyramid
from ..refinement.kernel_step import fitted, pruned
from .latent import ScenePrior, SparseLatent


@dataclass(frozen=True)
class SearchPlan:
    """The parameters of one coarse-to-fine search."""

    # The weight of ‖k‖² at the coarsest level and towards the finest. It favours a spread-out kernel, so that the sharp
    # outlines of clipped lamps do not pull the fit towards no blur.
    ridges: tuple[float, float]
    prior: ScenePrior
    gamma: float = 1.0  # the power to which intensities are raised first; 2.2 gives roughly linear light
    min_level_side: int = 25  # pixels; the coarsest level has a shorter side of at least this
    margin: int = 8  # pixels by which the kernel may grow in each direction at each level, or more if it is long


SHORT = SearchPlan((0.3, 0.03), ScenePrior(), gamma=2.2, min_level_side=70, margin=4)  # for a short shake
LONG = SearchPlan((5.0, 0.3), ScenePrior(edge_share=0.15, bound_weight=0.1, whitened=False), margin=30)
# For a long shake in a scene with many parallel lines, which would smear the kernel unless the edges are whitened.
LONG_WHITENED = replace(LONG, prior=replace(LONG.prior, whitened=True))
COARSEST_PENALTY = 0.008  # the cost of a nonzero gradient at the coarsest level, for a contrast of 1
FINEST_PENALTY = 0.0008  # the value to which that cost falls towards the finest level
MAX_FALLING_LEVELS = 10  # in a deeper pyramid, the penalty and the ridge stay constant after this many levels
PENALTY_EASING = 0.7  # a further factor by which the penalty falls within each level, to admit weaker edges
MAX_KERNEL_SHARE = 0.25  # the widest kernel, as a share of a level's shorter side, unless the user sets a limit
MAX_FULL_SIZE_SIDE = (
    300  # pixels; with a larger shorter side, the search stops at level 1, and refinement does the rest
)
MAX_SEARCHED_LENGTH = 80  # pixels; once the kernel is longer at a level above 1, the finer levels are skipped
ALTERNATIONS = 5  # updates of the latent image and the kernel at each level
FAINT_SHARE = 0.04  # share of the kernel's peak up to which an entry is set to zero
SPECK_SHARE = 0.01  # share of the kernel's sum below which a detached piece is removed
MAX_GAP = 5  # pixels; pieces of a kernel that are no further apart form one group
MIN_GROUP_SHARE = 0.15  # share of the kernel's sum below which such a group is removed


def rough_kernel(pyramid: Pyramid, plan: SearchPlan, longest: int | None = None) -> Kernel:
    """Estimate a rough kernel of one picture.

    Args:
        pyramid: The blurred picture.
        plan: The parameters of the search, such as `SHORT` or `LONG`.
        longest: The longest side that the kernel may have, in pixels, or None for no fixed limit.

    Returns:
        The kernel, (h, w), in the pixels of level 0 and summing to 1.
    """
    return trim(rough_kernels(pyramid, lambda level: pyramid.plane(level)[None], plan, longest)[0])


def rough_kernels(
    pyramid: Pyramid, planes_at: Callable[[int], Floats], plan: SearchPlan, longest: int | None, tick: Tick = no_tick
) -> Kernel:
    """Estimate a rough kernel for each of several frames of one scene.

    Args:
        pyramid: Determines the levels that are searched.
        planes_at: Returns the grey frames at a level, (frames, rows, columns).
        plan: The parameters of the search.
        longest: The longest side that a kernel may have, in pixels, or None for no fixed limit.
        tick: Receives the progress.

    Returns:
        The kernels, (frames, h, w), in the pixels of level 0 and each summing to 1.
    """
    coarsest = pyramid.top(plan.min_level_side)
    finest = min(1, coarsest) if min(pyramid.size) > MAX_FULL_SIZE_SIDE else 0
    kernels = np.ones((len(planes_at(coarsest)), 1, 1))
    for level in range(coarsest, finest - 1, -1):
        planes = planes_at(level)
        if longest is None:
            max_side = max(5.0, MAX_KERNEL_SHARE * min(planes.shape[1:]))
        else:
            max_side = max(3.0, longest / STEP**level)
        kernels = _with_margin(_zoomed(kernels, STEP if level < coarsest else 1), plan, max_side)
        kernels = _alternate(planes, kernels, plan, coarsest - level, coarsest + 1)
        tick(1 / (coarsest - finest + 1))
        if max(trim(kernels[0]).shape) > MAX_SEARCHED_LENGTH and level > 1:
            break
    return _zoomed(stacked([trim(kernel) for kernel in kernels]), STEP**level)


def _zoomed(kernels: Kernel, factor: float) -> Kernel:
    """Scale each kernel of (frames, h, w) by `factor`."""
    return np.stack([zoomed(kernel, factor) for kernel in kernels])


def _alternate(planes: Floats, kernels: Kernel, plan: SearchPlan, depth: int, level_count: int) -> Kernel:
    """Update the latent image and the kernels in turn, at the level that is `depth` levels finer than the coarsest."""
    # How far the schedule has advanced, from 0 to 1, at the start and the end of this level.
    start, end = (min(1.0, (depth + part) / min(level_count, MAX_FALLING_LEVELS)) for part in (0, 0.8))
    first, last = (COARSEST_PENALTY ** (1 - share) * FINEST_PENALTY**share for share in (start, end))
    penalties = np.geomspace(first / PENALTY_EASING**0.5, last * PENALTY_EASING**0.5, ALTERNATIONS)
    ridge = plan.ridges[0] ** (1 - start) * plan.ridges[1] ** start
    latent = SparseLatent(np.maximum(planes, 0) ** np.float32(plan.gamma), kernels, plan.prior)
    for penalty in penalties:
        latent.advance(kernels, float(penalty))
        power, descents = latent.normal_equations()
        kernels = np.stack(
            [
                _without_strays(fitted(kernel, power, descent, latent.shape, ridge))
                for kernel, descent in zip(kernels, descents, strict=True)
            ]
        )
        kernels = np.stack([recentred(kernel, kernel.shape, kernels[0]) for kernel in kernels])
    return kernels


def _with_margin(kernels: Kernel, plan: SearchPlan, max_side: float) -> Kernel:
    """Centre the kernels in arrays with a margin into which they can grow, up to a side of about `max_side`."""
    radii = np.array(trim(kernels.sum(axis=0)).shape) // 2
    margin = max(plan.margin, 0.3 * radii.max())
    shape = tuple(int(min(2 * (radius + margin), max_side)) | 1 for radius in radii)
    return np.stack([recentred(kernel, shape, kernels[0]) for kernel in kernels])


def _without_strays(kernel: Kernel) -> Kernel:
    """Remove a kernel's faint entries, and the light pieces that lie far from the rest."""
    kernel = pruned(kernel, FAINT_SHARE, SPECK_SHARE)
    groups, _ = ndimage.label(ndimage.maximum_filter(kernel > 0, MAX_GAP))
    group_sums = np.bincount(groups.ravel(), kernel.ravel())
    return np.asarray(kernel * (group_sums >= min(MIN_GROUP_SHARE, group_sums.max()))[groups])
