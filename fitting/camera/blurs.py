"""Kernels of every kind, each with its centroid at the centre, and blurs that vary over the frame."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

POINT = np.ones((1, 1))


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def trajectory(random, length):
    """(samples, 2): a hand with inertia, tremor, jerks and pauses, over about `length` pixels."""
    count = 300
    push = ndimage.gaussian_filter1d(random.normal(size=(count, 2)), log_uniform(random, 4, 60), axis=0, mode="wrap")
    speed = push / push.std() + random.uniform(0, 2) * random.normal(size=2)
    if random.random() < 0.25:
        speed[random.integers(count) :] *= random.uniform(-1, 0.3)
    points = np.cumsum(speed, axis=0)
    return (points - points.mean(axis=0)) * length / np.ptp(points, axis=0).max()


def line(random, length):
    angle = random.choice([random.uniform(0, np.pi), random.normal(0, 0.15)], p=[0.75, 0.25])
    return np.outer(np.linspace(-0.5, 0.5, 300), [np.sin(angle), np.cos(angle)]) * length


def exposed(points, softness):
    """The kernel that a path leaves, through a lens whose own blur is a Gaussian of `softness`."""
    half = int(np.abs(points).max() + 3 * softness) + 2
    corner, part = np.divmod(points + half, 1)
    kernel = np.zeros((2 * half + 1,) * 2)
    for step in np.ndindex(2, 2):
        np.add.at(kernel, tuple((corner.astype(int) + step).T), np.prod(np.abs(1 - np.array(step) - part), axis=1))
    kernel = ndimage.gaussian_filter(kernel, softness)
    return kernel / kernel.sum()


def _plane(random, reach, oval):
    """Distance and angle from the centre of a canvas, stretched along some direction by up to `oval`."""
    rows, columns = np.ogrid[
        -int(reach * oval) - 1 : int(reach * oval) + 2, -int(reach * oval) - 1 : int(reach * oval) + 2
    ]
    turned = (columns + 1j * rows) * np.exp(1j * random.uniform(0, np.pi))
    place = turned.real / random.uniform(1, oval) + 1j * turned.imag
    return np.abs(place), np.angle(place)


def bell(random, sigma):
    """A Gaussian, or the long wings of seeing and of a soft lens."""
    wings = random.uniform(2, 5) if random.random() < 0.35 else 50
    distance, _ = _plane(random, (4.5 if wings < 50 else 3.2) * sigma, random.choice([1, 1.4]))
    kernel = (1 + distance**2 / (2 * (wings - 0.8) * sigma**2)) ** -wings
    return kernel / kernel.sum()


def aperture(random, radius):
    """A disk or a polygon of blades, evenly lit or with a brighter rim or middle."""
    distance, angle = _plane(random, radius + 3, random.choice([1, 1, 1.15]))
    if random.random() < 0.25:
        blades = random.choice([6, 8])
        distance = distance * np.cos(angle % (2 * np.pi / blades) - np.pi / blades) / np.cos(np.pi / blades) ** 0.5
    lit = 1 + random.choice([0, random.uniform(-0.5, 0.8)]) * np.minimum(distance / radius, 1) ** 2
    kernel = ndimage.gaussian_filter(np.clip(radius + 0.5 - distance, 0, 1) * lit, random.uniform(0, 1.1))
    return kernel / kernel.sum()


def covariance(kernel):
    """The variances down and across, and the covariance."""
    rows, columns = np.indices(kernel.shape) - np.array(kernel.shape)[:, None, None] // 2
    return np.array([np.sum(kernel * a * b) for a, b in ((rows, rows), (columns, columns), (rows, columns))])


def convolved(light, kernel):
    """(rows, columns, channels) under one kernel, mirrored at its borders."""
    half = len(kernel) // 2
    if not half:
        return light
    padded = np.pad(light, [(half, half), (half, half), (0, 0)], "symmetric").transpose(2, 0, 1)
    shape = [fft.next_fast_len(n, real=True) for n in padded.shape[1:]]
    full = fft.irfft2(fft.rfft2(padded, shape) * fft.rfft2(np.float32(kernel), shape), shape)
    return full[:, 2 * half : 2 * half + len(light), 2 * half : 2 * half + light.shape[1]].transpose(1, 2, 0)


@dataclass(frozen=True)
class Blur:
    """Kernels, each with its share of every pixel. If `layered`, the first is behind the second, which hides it."""

    kernels: list
    shares: list
    layered: bool = False

    def __call__(self, light, behind):
        """The blurred light, and the sharp one. `behind` is the scene of the far layer, where there are two."""
        if not self.layered:
            parts = zip(self.kernels, self.shares, strict=True)
            return sum(convolved(light * share[..., None], kernel) for kernel, share in parts), light
        (far, near), cover = self.kernels, self.shares[1][..., None]
        seen = convolved(light * cover, near) + convolved(behind, far) * (1 - convolved(cover, near))
        return seen, light * cover + behind * (1 - cover)

    def covariances(self):
        """(3, rows, columns)."""
        return np.tensordot(np.float32([covariance(k) for k in self.kernels]).T, np.array(self.shares), 1)


def outline(random, side):
    """A thing that fills a tenth to two thirds of the frame."""
    rows, columns = np.indices((side, side), np.float32) / side - np.float32(random.uniform(0.25, 0.75, (2, 1, 1)))
    angle, radius = np.arctan2(rows, columns), random.uniform(0.2, 0.5)
    wobble = sum(random.normal(0, 0.25 / n) * np.cos(n * angle + random.uniform(0, 7)) for n in (2, 3, 4, 7))
    return np.float32(np.clip((radius * (1 + wobble) - np.hypot(rows, columns)) * side + 0.5, 0, 1))


def _turning(random, side, length):
    points, places = trajectory(random, length), np.linspace(-0.5, 0.5, 3)
    swing = trajectory(random, length * random.uniform(0.2, 1.2))[:, 0]  # pixels, at a frame's width from the axis
    softness, tents = (
        random.uniform(0, 0.7),
        [np.interp(np.linspace(-0.5, 0.5, side), places, one) for one in np.eye(3)],
    )
    return Blur(
        [exposed(points + np.outer(swing, (x, -y)), softness) for y in places for x in places],
        [np.float32(np.outer(down, across)) for down in tents for across in tents],
    )


def kernel_of(random, kind, longest):
    softness = random.choice([0, random.uniform(0.2, 0.9)], p=[0.3, 0.7])
    if kind == "none":
        # A camera's photo at full size is a little soft at its own pitch.
        return POINT if random.random() < 0.55 else bell(random, random.uniform(0.2, 0.62))
    if kind == "slight":
        return exposed(trajectory(random, random.uniform(0.5, 8)), random.uniform(0.6, 1.6))
    if kind == "bell":
        return bell(random, log_uniform(random, 0.8, longest / 10))
    if kind == "focus":
        return aperture(random, log_uniform(random, 1.6, longest / 4))
    path = line if kind == "line" else trajectory
    return exposed(path(random, random.uniform(5**0.5, longest**0.5) ** 2), softness)


def draw(random, kind, side, longest):
    """A blur of a kind, whose shakes span up to `longest` pixels."""
    if kind == "turn":
        return _turning(random, side, random.uniform(5, 0.6 * longest))
    if kind not in ("subject", "portrait", "depth"):
        return Blur([kernel_of(random, kind, longest)], [np.ones((side, side), np.float32)])
    cover, sharp = outline(random, side), kernel_of(random, "none", longest)
    if kind == "subject":
        kernels = [sharp, kernel_of(random, "line", 0.7 * longest)]
    else:
        soft = kernel_of(random, random.choice(["focus", "focus", "bell"]), 1.3 * longest)
        kernels = [soft, sharp if kind == "portrait" else kernel_of(random, "focus", longest)]
    return Blur(kernels, [1 - cover, cover], layered=True)
