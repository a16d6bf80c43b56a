"""Kernels that are nearly right, as a search leaves them or as a user has them."""

import numpy as np
from scipy import ndimage

from mptv_cli.psf.kernels import trim, zoomed

from .camera import blurs, shots


def _turned(random, kernel):
    return ndimage.rotate(kernel, random.normal(0, 5), reshape=False, order=1)


def _resized(random, kernel):
    return zoomed(kernel, np.exp(random.normal(0, 0.09)))


def _softened(random, kernel):
    return ndimage.gaussian_filter(kernel, random.uniform(0.3, 0.9))


def _pruned(random, kernel):
    return kernel * (kernel > random.uniform(0.03, 0.3) * kernel.max())


def _mottled(random, kernel):
    mottle = ndimage.gaussian_filter(random.normal(size=kernel.shape), random.uniform(0, 2))
    return kernel * np.exp(random.uniform(0.1, 0.6) * mottle / mottle.std())


def _bent(random, kernel):
    bends = ndimage.gaussian_filter(random.normal(size=(2, *kernel.shape)), (0, 4, 4))
    places = np.indices(kernel.shape) + bends / bends.std() * random.uniform(0.3, 1.2)
    return ndimage.map_coordinates(kernel, places, order=1)


FAULTS = (_turned, _resized, _softened, _pruned, _mottled, _bent)


def rough(random, kernel, faults):
    """The kernel with so many faults."""
    kernel = np.pad(kernel, 4)
    for index in random.choice(len(FAULTS), faults, replace=False):
        kernel = FAULTS[index](random, kernel) + 1e-12
    return trim(kernel, 1e-4)


def as_given(random, kernel):
    """The kernel as a user might have it, and whether that is "exact", "rough" or plainly "wrong"."""
    kind = random.choice(["exact", "rough", "wrong"], p=[0.36, 0.52, 0.12])
    if kind == "wrong":
        other = blurs.kernel_of(random, random.choice(list(shots.EVEN)), 28)
        ways = [other, kernel.T, kernel[::-1, ::-1], zoomed(kernel, random.uniform(1.3, 2.2))]
        return kind, trim(ways[random.integers(len(ways))], 1e-4)
    return kind, rough(random, kernel, random.integers(1, 4) if kind == "rough" else 0)
