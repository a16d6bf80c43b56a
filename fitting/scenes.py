"""Sharp scenes. The photos are scikit-image's, without the two that benchmarks commonly use."""

from functools import cache

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from sample_data import make

PHOTOS = ("coffee", "chelsea", "rocket", "motorcycle", "coins", "immunohistochemistry", "brick", "motorcycle", "coffee")


@cache
def _original(name):
    pixels = data.stereo_motorcycle()[0] if name == "motorcycle" else getattr(data, name)()
    return Image.fromarray(pixels).convert("RGB")


def photo(random, size, colour=False):
    """A random part of a photo, shrunk enough to be crisp, and turned at random."""
    image = _original(PHOTOS[random.integers(len(PHOTOS))])
    side = int(np.clip(size * random.uniform(1.1, 2.2), 1, min(image.size)))
    left, top = (int(random.integers(n - side + 1)) for n in image.size)
    part = image.resize((size, size), Image.Resampling.LANCZOS, (left, top, left + side, top + side))
    return np.rot90(np.asarray(part if colour else part.convert("L")) / 255, random.integers(4))


def text(random, size):
    """Print from 8 to 26 pixels high, on paper that may be as white as the scale goes."""
    zoom = random.uniform(1, 1.8)
    page = Image.fromarray(np.float32(make.text(int(random.integers(1, 10**6)), round(size * zoom))))
    page = np.asarray(page.resize((size, size), Image.Resampling.BOX), float)
    return np.clip((page - random.uniform(0, 0.08)) * random.choice([0.95, 1.2]), 0, 1)


def shapes(random, size, smooth=False):
    """Flat shapes, with hard or anti-aliased outlines."""
    fine = 4 if smooth else 1
    drawn = Image.fromarray(np.uint8(np.rint(255 * make.shapes(int(random.integers(10**6)), 256 * fine))))
    corner = (256 - size) // 2
    return np.asarray(drawn.reduce(fine))[corner : corner + size, corner : corner + size] / 255


def night(random, size):
    """Linear light in colour: a dim scene whose highlights, windows and lamps are several times white."""
    scene = photo(random, size, colour=True) ** random.uniform(2.2, 4)
    scene /= np.quantile(scene, random.uniform(0.93, 0.995))
    lights = Image.new("RGB", (size, size))
    for x, y in random.uniform(0, size, (random.integers(4, size // 8), 2)):
        width, height = random.exponential(2.5, 2) + 1
        ImageDraw.Draw(lights).ellipse([x, y, x + width, y + height], tuple(random.integers(90, 256, 3)))
    scene = np.where(scene > 0.8, 0.8 + (scene - 0.8) * random.uniform(2, 12), scene)
    return np.minimum(scene + np.asarray(lights) / 255 * random.uniform(1, 8), 8)


def stars(random, size):
    """Photons: stars of all magnitudes on a sky with a faint nebula."""
    field = np.zeros((size, size))
    count = int(size * size * random.choice([0.001, 0.004, 0.015]))
    np.add.at(field, tuple(random.integers(0, size, (2, count))), 400 * (1 + random.pareto(1.0, count).clip(0, 400)))
    cloud = ndimage.gaussian_filter(random.normal(size=field.shape), 6)
    return ndimage.gaussian_filter(field, 0.6) + 150 + random.uniform(0, 80) * np.maximum(cloud / cloud.std(), 0)


def cells(random, size):
    """Photons: glowing fibres and grainy blobs on a dark ground."""
    ridges, blobs, grain = (ndimage.gaussian_filter(random.normal(size=(size, size)), s) for s in (7, 9, 1.5))
    fibres = np.exp(-((ridges / np.hypot(*np.gradient(ridges))) ** 2)) * (blobs < 0)
    return (
        random.choice([60, 400, 3000]) * (fibres + 0.5 * (blobs > blobs.std()) * (1 + 0.2 * grain / grain.std())) + 10
    )
