"""Hot pixels, dust, hairs and captions: whatever is sharper than the blur allows.

A fit under the L1 norm sorts them from the scene at any amplitude. A star costs little as a point of light, and
much as a misfit; a speck can be explained only by ripples, which cost far more than leaving it out.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..core.admm import Admm, Penalties
from ..core.compiled import Floats, Mask
from ..core.grid import Grid, Sensor
from ..core.operators import apply, laplacian, smooth
from . import samples
from .white import first_guess

SUSPECT = 4.5  # times the local mean of the screening filter's output
FAINT = 0.05  # of the contrast; lower outliers do no harm
WORTH = 0.5  # in the least height: by how much the suspects together must pass it
ISOLATED = 10.0  # times the misfit of the neighbours
CONVINCING = 0.3  # the least share of the high misfits that must be isolated
CERTAIN = 6.0  # deviations of the noise that a misfit must pass
STEP = (0.45, 0.8)  # of the local range: bounds on the least jump to a neighbour
BEYOND_STARS = 0.25  # by which that jump must exceed a star's
SHARE = 0.25  # of the local range: the least misfit
RIM = 0.1  # the same for a pixel that touches an outlier
KERNEL_SHAPED = 0.45  # share of the kernel's light under which the fit falls short
WEIGHT = 0.05  # λ of the L1 fit
ITERATIONS, REFITS = 20, 2
MOST = 0.15  # of the pixels; with more outliers than this it is the kernel that is wrong
LEAST_CAPTION = 80  # pixels; a dense cluster this large was put there on purpose
CAPTION_DENSITY = 0.25


def find(stack: Floats, kernel: NDArray[np.floating], sensor: Sensor, sigma: float) -> tuple[Mask, Mask] | None:
    """The specks and the captions of a stack whose channels' mean has the noise `sigma`; None if it has neither."""
    grid = samples.lay_grey(stack, kernel, sensor)
    seen = grid.crop(grid.y[0])
    least = max(CERTAIN * sigma, FAINT * float(np.ptp(np.percentile(seen[::3, ::3], [1, 99]))))
    if min(grid.size) < 16 or not _screen(grid, sigma, least):
        return None
    from scipy import ndimage

    span = ndimage.maximum_filter(seen, 5) - ndimage.minimum_filter(seen, 5)
    misfit = _l1_misfit(grid, sigma)
    step = np.clip(_jump(np.pad(kernel, 1)).max() / kernel.max() + BEYOND_STARS, *STEP)
    high = (misfit > least) & (misfit > SHARE * span)
    rest = ~ndimage.maximum_filter(high, 3) & (grid.crop(grid.m[0]) > 0)
    # A wrong model, as around a lamp, misfits all around; damage leaves its neighbours well explained.
    around = np.sqrt(smooth(rest * misfit**2, 3.0) / np.maximum(smooth(rest, 3.0), 1e-3))
    isolated = (misfit > ISOLATED * around) | _is_spike(misfit, sigma)
    seeds = high & isolated & (grid.crop(_jump(grid.y[0])) > step * span)
    rim = (misfit > np.maximum(CERTAIN * sigma, RIM * span)) & ndimage.maximum_filter(seeds, 5)
    found = ndimage.binary_propagation(seeds, np.ones((3, 3)), high | rim)
    if not 0 < found.mean() < MOST or seeds.sum() < CONVINCING * high.sum():
        return None
    specks = _with_fainter(grid, found)
    dense, _ = ndimage.label(smooth(np.pad(found, 10), 4.0)[10:-10, 10:-10] > CAPTION_DENSITY)
    large = np.bincount(dense.ravel()) >= LEAST_CAPTION
    large[0] = False
    near = ndimage.maximum_filter(found, (9, 25))  # letters stand in a row
    captions = ndimage.binary_propagation(large[dense] & near, mask=near)
    return specks & ~captions, ndimage.minimum_filter(captions, (3, 19))


def _with_fainter(grid: Grid, found: Mask) -> Mask:
    """Outliers bend the fit and raise the measure of the noise. Without them, fainter ones show."""
    seen = grid.crop(grid.y[0])
    for _ in range(REFITS):
        grid.crop(grid.m[0])[found] = 0
        sigma = first_guess(np.where(grid.crop(grid.m[0]) > 0, seen, np.nan), float(np.ptp(seen)))
        found = found | _is_spike(_l1_misfit(grid, sigma), sigma)
    return found


def _is_spike(misfit: Floats, sigma: float) -> Mask:
    """Where one sample misfits far more than most of its eight neighbours, as no error of a kernel would make it."""
    from scipy import ndimage

    return misfit > np.maximum(CERTAIN * sigma, ISOLATED * ndimage.median_filter(misfit, 3))


def _jump(plane: Floats) -> Floats:
    """The greatest difference between each pixel and its four neighbours."""
    down, across = (np.abs(plane - np.roll(plane, 1, axis)) for axis in (0, 1))
    return np.maximum(np.maximum(down, np.roll(down, -1, 0)), np.maximum(across, np.roll(across, -1, 1)))


def _screen(grid: Grid, sigma: float, least: float) -> bool:
    """Is the fit worth its time? A speck stands out, by its whole height, in the frequencies that the blur removes."""
    plane, rough = grid.y[0], laplacian(grid.y.shape[1:]) + np.float32(1e-6)
    scene = np.float32((plane.std() / sigma) ** 2 / 10) * grid.blur.gain / rough
    response = 1 / (1 + scene)
    height = np.abs(apply(plane, response / max(response.mean(), np.float32(1e-6))))
    loud = (height > least) & (grid.m[0] > 0)
    if not loud.any():
        return False
    jump = _jump(plane)
    loud &= (height > SUSPECT * smooth(height, 4.0)) & (jump > np.maximum(least, 0.5 * height)) & (height > 0.4 * jump)
    return bool(np.sum(height[loud & (smooth(grid.m[0], 1.0) > 0.99)] / least - 1) > WORTH)


def _l1_misfit(grid: Grid, sigma: float) -> Floats:
    """|y − Ax| at the minimum of ‖y − Ax‖₁ + λ TV(x), the norm being rounded off at the scale of the noise."""
    cap = max(3 * sigma, 0.004 * float(np.ptp(grid.y)))
    admm = Admm(grid, smooth(grid.y, 1.0), Penalties(0.3, 0.01))
    admm.cap, w = cap, np.full(grid.y.shape[1:], WEIGHT * cap, np.float32)
    for _ in range(ITERATIONS):
        admm.step(w)
    residual = grid.residual(admm.ax)[0]
    # A misfit in the shape of the kernel is a lamp that the fit has not caught up with.
    lamps = grid.blur.adjoint(np.clip(residual / np.float32(cap), -1, 1)) > KERNEL_SHAPED
    return grid.crop(np.abs(residual) * (grid.blur.apply(lamps.astype(np.float32)) < 2e-3))
