"""The PSF of a widefield microscope with a perfect lens, by the scalar diffraction integral."""

from __future__ import annotations

import math

import numpy as np

from ..errors import KernelError
from ..image.picture import Optics, Voxel
from .clean import Kernel, trim

DEPTHS_OF_FOCUS = 10.0  # to either side, each 2λn / NA²; every plane gets as much light as that in focus
RINGS = 6  # Airy radii that the kernel spans, at the least
WIDEST, DEEPEST = 64, 64  # voxels from the centre
FINE = 3  # samples across a pixel


def make(optics: Optics, voxel: Voxel, planes: int | None) -> Kernel:
    """The PSF in focus, or with `planes` for a stack that deep."""
    from scipy.special import j0

    aperture, wavelength = optics.aperture, optics.wavelength / 1000
    if aperture < 0.02 or wavelength < 0.1:
        raise KernelError(
            "the aperture and the wavelength are not in the file; "
            "write widefield:NA,NANOMETRES, such as widefield:1.4,520"
        )
    index = optics.index or (1.515 if aperture >= 1.3 else 1.33 if aperture >= 1 else 1.0)  # oil, water or air
    if aperture >= index:
        raise KernelError(f"an NA of {aperture:g} needs a refractive index above it, not {index:g}; correct one")
    depth, down, across = voxel
    if not (down and across) or (planes and not depth):
        raise KernelError("the size of a voxel is not in the file; give --voxel Z,XY in µm, such as 0.3,0.1")
    half = min(
        (planes or 1) - 1, DEEPEST, math.ceil(DEPTHS_OF_FOCUS * 2 * wavelength * index / aperture**2 / (depth or 1))
    )
    heights = np.arange(-half, half + 1) * (depth or 0)
    reach = max(RINGS * 0.61 * wavelength / aperture, 0.6 * heights[-1] * aperture / math.sqrt(index**2 - aperture**2))
    sides = [2 * min(math.ceil(reach / pitch), WIDEST) + 1 for pitch in (down, across)]
    rows, columns = (
        ((np.arange(side * FINE) + 0.5) / FINE - side / 2) * pitch
        for side, pitch in zip(sides, (down, across), strict=True)
    )
    distances = np.hypot.outer(rows, columns)
    radii = np.linspace(0, distances.max(), 1200)
    pupil = (np.arange(600) + 0.5) / 600 * aperture / wavelength
    phases = np.exp(2j * np.pi * np.outer(heights, np.sqrt((index / wavelength) ** 2 - pupil**2)))
    profiles = np.abs((phases * pupil) @ j0(2 * np.pi * np.outer(pupil, radii))) ** 2
    psf = np.array(
        [
            np.interp(distances, radii, profile).reshape(sides[0], FINE, -1, FINE).mean(axis=(1, 3))
            for profile in profiles
        ]
    )
    return np.asarray(psf / psf.sum()) if planes else trim(psf[0])
