"""The PSFs of widefield and confocal microscopes, by the scalar diffraction integral.

A specimen whose index is not the immersion's adds spherical aberration (Gibson and Lanni, JOSA A, 1992).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...errors import KernelError
from ...image.picture import Optics, Voxel
from ..kernels import Kernel, trim

DEPTHS_OF_FOCUS = 10.0  # to either side, each 2λn / NA²; every plane gets as much light as that in focus
RINGS = 6  # Airy radii that the kernel spans, at the least
CONFOCAL_SHARE = 0.4  # of both, behind a pinhole of one Airy unit, which keeps out the rest
WIDEST, DEEPEST = 64, 64  # voxels from the centre
FINE = 3  # samples across a pixel
ZONES = 600  # of the pupil


@dataclass(frozen=True)
class Lens:
    """An objective, focused `depth` µm into a specimen."""

    aperture: float
    index: float
    sample_index: float
    depth: float

    def intensity(self, wavelength: float, heights: NDArray[np.float64], radii: NDArray[np.float64]) -> Kernel:
        """(heights, radii), all in µm. Heights are those of the focus, into the specimen."""
        from scipy.special import j0

        sines = (np.arange(ZONES) + 0.5) / ZONES * self.aperture
        immersion, sample = (np.sqrt(index**2 - sines**2 + 0j) for index in (self.index, self.sample_index))
        path = self.depth * sample - np.outer(self.depth + heights, immersion)
        waves = sines * np.exp(2j * np.pi / wavelength * path)
        return np.asarray(np.abs(waves @ j0(2 * np.pi / wavelength * np.outer(sines, radii))) ** 2)

    def focus(self, wavelength: float) -> float:
        """The height at which a point is brightest: a mismatch of the media moves it."""
        reach = 3 * self.depth * abs(self.index / self.sample_index - 1)
        heights = np.linspace(-reach, reach, 2001 if reach else 1)
        return float(heights[self.intensity(wavelength, heights, np.zeros(1)).argmax()])


def kernel_of(values: dict[str, float], known: Optics, voxel: Voxel, planes: int | None) -> Kernel:
    """The PSF in focus, or with `planes` for a stack that deep. What the `values` leave at 0 is as the file has it."""
    confocal = "pinhole" in values
    emission = (values["emission" if confocal else "nanometres"] or known.wavelength) / 1000
    aperture, excitation = values["na"] or known.aperture, values.get("excitation", 0) / 1000
    if aperture < 0.02 or emission < 0.1 or (confocal and excitation < 0.1):
        form = (
            "confocal:NA,EXCITATION,EMISSION, such as confocal:1.4,488,520"
            if confocal
            else "widefield:NA,NANOMETRES, such as widefield:1.4,520"
        )
        raise KernelError(f"the aperture and the wavelength are not in the file; write {form}")
    index = values["index"] or known.index or (1.515 if aperture >= 1.3 else 1.33 if aperture >= 1 else 1.0)
    if aperture >= index:
        raise KernelError(f"an NA of {aperture:g} needs a refractive index above it, not {index:g}; correct one")
    if values["sample_index"] and (values["sample_index"] < 1 or not values["depth"]):
        raise KernelError(
            "the specimen's index must be 1 or more, and be followed by the depth in it in µm, such as 1.33,10"
        )
    step, down, across = voxel
    if not (down and across) or (planes and not step):
        raise KernelError("the size of a voxel is not in the file; give --voxel Z,XY in µm, such as 0.3,0.1")
    lens = Lens(aperture, index, values["sample_index"] or index, values["depth"])
    share = min(1, CONFOCAL_SHARE * max(values["pinhole"], 1)) if confocal else 1
    deep = share * DEPTHS_OF_FOCUS * 2 * emission * index / aperture**2 + abs(focus := lens.focus(emission))
    half = min((planes or 1) - 1, DEEPEST, math.ceil(deep / (step or 1)))
    heights, airy = np.arange(-half, half + 1) * (step or 0), 0.61 * emission / aperture
    reach = share * max(RINGS * airy, 0.6 * heights[-1] * aperture / math.sqrt(index**2 - aperture**2))
    sides = [2 * min(math.ceil(reach / pitch), WIDEST) + 1 for pitch in (down, across)]
    rows, columns = (
        ((np.arange(side * FINE) + 0.5) / FINE - side / 2) * pitch
        for side, pitch in zip(sides, (down, across), strict=True)
    )
    distances, pinhole = np.hypot.outer(rows, columns), values.get("pinhole", 0) * airy
    radii = np.linspace(0, distances.max() + pinhole, 1200)
    profiles = lens.intensity(emission, focus + heights, radii)
    if confocal:
        profiles = _through_pinhole(profiles, radii, pinhole) * lens.intensity(excitation, focus + heights, radii)
    psf = np.array(
        [np.interp(distances, radii, each).reshape(sides[0], FINE, -1, FINE).mean(axis=(1, 3)) for each in profiles]
    )
    return np.asarray(psf / psf.sum()) if planes else trim(psf[0])


def _through_pinhole(profiles: Kernel, radii: NDArray[np.float64], pinhole: float) -> Kernel:
    """The light that passes a pinhole of this radius at each distance: every ring counts by its arc inside that."""
    if pinhole < 3 * radii[1]:
        return profiles
    ring, distance = radii[:, None], radii[None]
    cosine = (ring**2 + distance**2 - pinhole**2) / np.maximum(2 * ring * distance, 1e-12)
    return np.asarray(profiles @ (ring * np.arccos(np.clip(cosine, -1, 1))))
