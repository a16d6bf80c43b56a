"""A PSF with a Z axis, mended like a flat one, and any PSF brought to the image's voxel size."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...errors import KernelError
from ...image.picture import Voxel
from ...messages import Message
from ...settings import Settings
from ..kernels import Kernel, centred, rebinned, trim
from ..record import WORSE, Psf
from .clean import mended, upright

LOST = 2e-3  # share of the light that trimming may lose along each axis
OFF_CENTRE = 0.75  # voxels that the core may stray; an even size leaves half of one open
ANOTHER_BEAD, FAR_APART = 0.35, 3.0  # of the peak, and in widths of the largest spot
COARSEST = 2.5  # times the image's voxel; a PSF that is sampled more coarsely has lost its shape
SAME_SIZE = 0.02  # voxels that differ by less than this share are equal


def clean(raw: NDArray, settings: Settings) -> Psf:
    """Bring a (planes, rows, columns) array into the solver's convention."""
    if raw.dtype.kind not in "buif" or not np.isfinite(raw).all():
        raise KernelError("it holds values that are not finite numbers; replace them with zeros")
    given, automatic = Psf(raw.astype(float)), settings.kernel_origin == "auto"
    psf, recorded = mended(given, settings), upright(given, settings).kernel
    if automatic and _shows_several(recorded):
        psf = _averaged(psf, recorded)
    if automatic or settings.kernel_origin == "centroid":
        psf = _centred(psf, told=automatic)
    kernel = trim(psf.kernel, LOST, 3)
    return replace(psf, kernel=kernel[::-1, ::-1, ::-1] if settings.flip_kernel else kernel)


def _shows_several(recorded: Kernel) -> bool:
    """Are there bright spots far apart, for their size, in its projection?"""
    from scipy import ndimage

    seen = ndimage.gaussian_filter(recorded.max(axis=0), 0.7)
    spots, count = ndimage.label(seen - np.median(seen) > ANOTHER_BEAD * (seen.max() - np.median(seen)))
    areas = np.bincount(spots.ravel())[1:]
    centres = np.array(ndimage.center_of_mass(seen, spots, range(1, count + 1))).reshape(-1, 2)[
        areas > 0.2 * areas.max(initial=0)
    ]
    return len(centres) > 1 and bool(np.ptp(centres, axis=0).max() > FAR_APART * areas.max() ** 0.5)


def _averaged(psf: Psf, recorded: Kernel) -> Psf:
    from ..measured import beads

    try:
        mean = beads.estimate(recorded, (None, None, None))
    except KernelError:
        return psf.warned(Message("several_beads", f"the kernel shows several beads, so {WORSE}; cut out a single one"))
    return mean.warned(
        Message(
            "beads_averaged",
            "the kernel shows several beads, so their mean was used (--kernel-origin centre keeps it as it is)",
        ),
    )


def _centred(psf: Psf, told: bool) -> Psf:
    """Where a bead lay in its recording says nothing of the lens, and would shift the result."""
    core = np.where(psf.kernel > psf.kernel.max() / 2, psf.kernel, 0)
    offset = np.array(
        [np.average(at, weights=core) - n // 2 for at, n in zip(np.indices(core.shape), core.shape, strict=True)]
    )
    shift = np.rint(offset).astype(int) * (np.abs(offset) > OFF_CENTRE * told)
    if told and shift.any():
        psf = psf.noted(
            Message(
                "kernel_moved",
                f"the kernel was {np.abs(shift).max()} voxel(s) off centre, and was moved "
                "(--kernel-origin centre keeps it)",
            )
        )
    return replace(psf, kernel=centred(psf.kernel, shift))


def trimmed(kernel: Kernel, size: tuple[int, ...]) -> Kernel:
    """A PSF of (planes, h, w) without its empty margin, and without what cannot span a volume of `size`."""
    kernel = trim(kernel, LOST, 3)
    spans = (slice(max(0, n // 2 - most + 1), n // 2 + most) for n, most in zip(kernel.shape, size, strict=True))
    return trim(kernel[*spans], axes=3)


def resampled(psf: Psf, own: Voxel, wanted: Voxel, axes: int) -> Psf:
    """Bring a kernel of `axes` axes of space from its `own` voxel size to the image's, where both are known."""
    factors = [
        a / b if a and b and abs(a / b - 1) > SAME_SIZE else 1.0
        for a, b in zip(own[-axes:], wanted[-axes:], strict=True)
    ]
    if set(factors) == {1.0}:
        return psf
    for whose, voxel in (("kernel", own), ("image", wanted)):
        if all(side in (1, None) for side in voxel[-axes:]):
            return psf.warned(
                Message(
                    "voxel_unknown",
                    f"the {whose}'s file gives a voxel of 1 µm, as if it had none, so the kernel was not resampled; "
                    "correct the file if the two differ",
                )
            )
    if not all(1 / 20 < factor < 20 for factor in factors):
        raise KernelError("its voxels and the image's differ more than twentyfold; correct the units of one")
    kernel = rebinned(psf.kernel, factors)
    if max(factors) > COARSEST:
        psf = psf.warned(
            Message(
                "kernel_coarse",
                f"the kernel's voxels are {max(factors):.2g} times the image's, so {WORSE}; check both files' units",
            )
        )
    sizes = ("×".join(f"{side:.3g}" if side else "?" for side in voxel[-axes:]) for voxel in (own, wanted))
    note = "the kernel was resampled from voxels of {} µm to the image's {} µm".format(*sizes)
    return psf.noted(Message("kernel_resampled", note), kernel=kernel / kernel.sum(axis=tuple(range(axes))))
