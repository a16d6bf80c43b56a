"""Seeded test cases: a scene, a blur, a sensor and some damage. All blurring is SciPy's."""

import io
import zlib
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage

from mptv_cli.image.levels import to_srgb
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import scenes
from .camera import shots

SIDE = 176  # pixels of a case, unless it is asked for larger
WEIGHTS = {"photo": 6, "noisy": 2, "colour": 2, "jpeg": 2, "rough": 1, "text": 3, "paper": 1, "shapes": 3}
WEIGHTS |= {"graphics": 1, "night": 3, "srgb": 1, "enlarged": 1, "specks": 0.5, "stars": 1.5, "cells": 1.5}
PHOTOGRAPHED = 0.35  # share of the cases of the fit that come from the camera model instead


@dataclass(frozen=True)
class Case:
    kind: str
    image: np.ndarray  # as a file would hold it
    kernel: np.ndarray
    truth: np.ndarray  # in [0, 1], or in counts
    linear: bool = False

    def psnr(self, result):
        """Counts are compared by their square roots, so that faint light counts beside the brightest star."""
        if self.image.dtype.kind == "f":
            result, truth = (np.sqrt(np.maximum(a, 0) / self.truth.max()) for a in (result, self.truth))
        else:
            result, truth = result / np.iinfo(result.dtype).max, self.truth
        return float(-10 * np.log10(np.mean((result - truth) ** 2)))


def blur(random, longest=27):
    """A shake three times in five; else a Gaussian, a disk or a line."""
    kind = random.integers(8)
    described = [
        f"gaussian:{random.uniform(1, 2.2)}",
        f"disk:{random.uniform(2, longest / 4)}",
        f"motion:{random.uniform(7, 0.7 * longest)},{random.uniform(0, 180)}",
    ]
    size = int(random.integers(11, longest + 1)) | 1
    return kernel_of(described[kind]) if kind < 3 else make.shake(int(random.integers(10**6)), size)


def jpeg(image, quality):
    buffer = io.BytesIO()
    Image.fromarray(image).save(buffer, "JPEG", quality=int(quality))
    return np.asarray(Image.open(buffer))


def draw(kind, number, side=SIDE, kernel=None, softness=0):
    """Case `number` of a kind. `softness` is the scene's own, as a Gaussian's sigma."""
    random = np.random.default_rng([zlib.crc32(kind.encode()), number])
    if kernel is None:
        optical = kind in ("stars", "cells")
        kernel = (
            kernel_of(f"{'moffat' if kind == 'stars' else 'airy'}:{random.uniform(2.5, 4.5)}")
            if optical
            else blur(random)
        )
    size = side + max(kernel.shape) - 1

    def soft(scene):
        return ndimage.gaussian_filter(scene, softness, axes=(0, 1))

    def shoot(scene, noise, dtype=np.uint8):
        blurred, sharp = make.degrade(soft(scene), kernel, noise, number)
        return Case(kind, make.stored(blurred, dtype), kernel, np.clip(sharp, 0, 1))

    faint = random.uniform(0.002, 0.006)
    if kind in ("stars", "cells"):
        blurred, sharp = make.degrade(getattr(scenes, kind)(random, size), kernel, 0)
        return Case(kind, np.float32(random.poisson(blurred) + random.normal(0, 2, blurred.shape)), kernel, sharp)
    if kind in ("night", "srgb"):
        scene = scenes.night(random, size) if kind == "night" else scenes.photo(random, size, True) ** 2.2
        blurred, sharp = make.degrade(soft(scene), kernel, 0)
        well = random.uniform(2000, 12000)
        seen = (random.poisson(np.maximum(blurred, 0) * well) + random.normal(0, 2, blurred.shape)) / well
        image = jpeg(make.stored(to_srgb(seen)), random.uniform(85, 96))
        return Case(kind, image, kernel, np.clip(to_srgb(sharp), 0, 1), linear=True)
    if kind in ("shapes", "graphics"):
        return shoot(scenes.shapes(random, min(size, 256), kind == "graphics"), faint, np.uint16)
    if kind in ("text", "paper"):
        return shoot(scenes.text(random, size) * (random.uniform(1.05, 1.25) if kind == "paper" else 1), faint)
    scene = scenes.photo(random, size, kind in ("colour", "jpeg"))
    case = shoot(
        scene,
        {"noisy": random.uniform(0.01, 0.04), "colour": 0.01}.get(kind, faint),
        np.uint16 if kind == "photo" else np.uint8,
    )
    if kind == "jpeg":
        return replace(case, image=jpeg(case.image, random.uniform(75, 95)))
    if kind == "rough":
        return replace(case, kernel=make.misjudged(kernel, random.uniform(1, 3)))
    if kind == "enlarged":
        small = Image.fromarray(shoot(scene, 0.015).image).reduce(2)
        return replace(case, image=np.asarray(small.resize(case.image.shape[::-1], Image.Resampling.BICUBIC)))
    if kind == "specks":
        hit = random.random(case.image.shape) < 0.002
        return replace(case, image=np.where(hit, random.choice(np.uint8([0, 255]), hit.shape), case.image))
    return case


def photographed(photos, number):
    """A shot of the camera model under one kernel, which is a little off for every third."""
    options = {"kinds": shots.EVEN, "longest": 27, "resizing": False, "cameras": 1}
    shot = shots.shoot([8, number], SIDE, photos, colour=number % 4 == 0, **options)
    kernel = shot.kernel if number % 3 else make.misjudged(shot.kernel, 3)
    return Case(shot.scene, shot.image.squeeze(), kernel, shot.truth.squeeze(), linear=True)
