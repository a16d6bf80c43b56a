"""Stacks from widefield, confocal and light-sheet microscopes, from one photon in a voxel to thousands."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from mptv_cli.psf.models.shapes import kernel_of

from .blurs import log_uniform


@dataclass(frozen=True)
class Stack:
    image: np.ndarray  # counts
    truth: np.ndarray  # with the camera's offset
    kernel: np.ndarray
    voxel: tuple  # µm along Z and across
    offset: float

    def psnr(self, result):
        return float(10 * np.log10(np.ptp(self.truth) ** 2 / np.mean((result - self.truth) ** 2)))


def specimen(random, shape):
    """Threads, spots, and filled and hollow bodies, in a mix of its own each time."""
    scene, (threads, spots, bodies) = np.zeros(shape), random.dirichlet([1.5, 1, 1.5])
    for _ in range(1 + random.poisson(threads * scene.size / 8000)):
        heading = ndimage.gaussian_filter1d(random.normal(size=(200, 3)), 25, axis=0) * [0.4, 1, 1]
        path = random.uniform(0, shape) + np.cumsum(0.4 * heading / np.linalg.norm(heading, axis=1)[:, None], axis=0)
        scene += random.uniform(0.4, 2) * np.histogramdd(path, shape, [(0, n) for n in shape])[0]
    count = random.poisson(spots * scene.size / 2000)
    scene[tuple(random.integers(0, shape, (count, 3)).T)] += random.uniform(3, 30, count)
    for _ in range(random.poisson(bodies * scene.size / 25_000)):
        places = zip(np.indices(shape, sparse=True), random.uniform(0, shape), random.uniform(5, 18, 3), strict=True)
        radius = np.sqrt(sum(((axis - centre) / size) ** 2 for axis, centre, size in places))
        texture = np.exp(random.uniform(0, 3) * ndimage.gaussian_filter(random.normal(size=shape), 1.5))
        scene += random.uniform(0, 0.4) * (radius < 1) * texture + random.uniform(0, 0.6) * (np.abs(radius - 1) < 0.08)
    return ndimage.gaussian_filter(scene, random.uniform(0.6, 1.3) * np.array([0.55, 1, 1]))


def optics(random, kind):
    """A PSF of at most 15 × 25 × 25 voxels, and the voxel."""
    aperture = random.uniform(0.8, 1.28)
    voxel = random.uniform(0.18, 0.4) / aperture**2 * 1.3, random.uniform(0.08, 0.15) / aperture
    text = {
        "widefield": f"widefield:{aperture},520,1.33",
        "confocal": f"confocal:{aperture},488,520,{random.uniform(0.6, 2)},1.33",
        "sheet": f"gaussian:{random.uniform(1, 2.2)},{random.uniform(0.9, 2.4)}",
    }[kind]
    kernel = kernel_of(text, (voxel[0], voxel[1], voxel[1]), 8)
    most = (7, 12, 12) if kind == "widefield" else (6, 7, 7)
    kernel = kernel[tuple(slice(max(0, n // 2 - r), n // 2 + r + 1) for n, r in zip(kernel.shape, most, strict=True))]
    return kernel / kernel.sum(), voxel


def record(seed, shape=(16, 48, 48), photons=None, kind=None):
    """A stack whose brightest thousandth holds so many `photons`."""
    random = np.random.default_rng(seed)
    kind = kind or random.choice(["widefield", "confocal", "sheet"], p=[0.4, 0.3, 0.3])
    kernel, voxel = optics(random, kind)
    scene = specimen(random, tuple(np.add(shape, kernel.shape) - 1))
    light = signal.fftconvolve(scene, kernel, "valid").clip(0)
    photons = photons or log_uniform(random, 1, 10_000)
    gain, ground = photons / max(np.quantile(light, 0.999), 0.02), photons * random.choice([0, random.uniform(0, 0.15)])
    counting = random.random() < (0.7 if photons < 30 else 0.3)
    offset, image = 0 if counting else 100, random.poisson(gain * light + ground)
    image = image if counting else np.rint(image + random.normal(offset, min(2, 0.3 * photons**0.5), shape))
    inside = tuple(slice(n // 2, n // 2 + length) for n, length in zip(kernel.shape, shape, strict=True))
    return Stack(np.float32(image), gain * scene[inside] + ground + offset, kernel, voxel, offset)
