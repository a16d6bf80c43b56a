"""Synthetic photos of each kind of blur, with their truth. This camera shares no code with fitting's."""

import io
from dataclasses import dataclass

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from mptv_cli.image.levels import from_srgb, to_srgb
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import scenes

SIDE = 416  # pixels of a scene


@dataclass(frozen=True)
class Photo:
    image: np.ndarray  # uint8
    truth: np.ndarray  # in [0, 1]
    kernel: np.ndarray | str = "auto"


def jpeg(image, quality):
    buffer = io.BytesIO()
    Image.fromarray(image).save(buffer, "JPEG", quality=int(quality))
    return np.asarray(Image.open(buffer))


def _recorded(random, seen, sharp, photons=(4000, 25000)):
    """From linear light: photon noise, clipping, sRGB's curve, for every other a phone's sharpening, and JPEG."""
    well = random.uniform(*photons)
    image = to_srgb(np.clip(random.poisson(well * seen.clip(0)) / well, 0, 1))
    image += random.choice([0, random.uniform(0.1, 0.5)]) * (image - ndimage.gaussian_filter(image, (1, 1, 0)))
    return Photo(jpeg(make.stored(image), random.integers(87, 97)), to_srgb(sharp.clip(0, 1)))


def _shaken(random, shortest, longest):
    path = scenes.shake(int(random.integers(10**6)), int(random.integers(shortest, longest)) | 1)
    return ndimage.gaussian_filter(np.pad(path, 2), random.uniform(0.2, 0.6))


def _line(random, shortest, longest, angles=(0, 180)):
    return kernel_of(f"motion:{random.uniform(shortest, longest)},{random.uniform(*angles) % 180}")


def sharp(random, light):
    return _recorded(random, light, light)


def soft(random, light):
    kernel = ndimage.gaussian_filter(np.pad(_shaken(random, 4, 8), 3), random.uniform(0.7, 1.4))
    return _recorded(random, *make.degrade(light, kernel, 0))


def shake(random, light):
    return _recorded(random, *make.degrade(light, _shaken(random, 13, 35), 0))


def long_shake(random, light):
    return _recorded(random, *make.degrade(light, _shaken(random, 41, 65), 0))


def turn(random, light):
    degrees, shift = random.uniform(1.2, 2.4), random.normal(0, 7, 2)
    times, planes = np.linspace(-0.5, 0.5, 25), np.moveaxis(light, 2, 0)
    seen = np.zeros_like(planes)
    for time in times:
        pose = {"angle": degrees * time, "translate": tuple(shift * time + (0, 12 * (time**2 - 1 / 12)))}
        seen += [Image.fromarray(plane).rotate(resample=Image.Resampling.BICUBIC, **pose) for plane in planes]
    inner = np.s_[20:-20, 20:-20]
    return _recorded(random, np.moveaxis(seen, 0, 2)[inner] / len(times), light[inner])


def focus(random, light):
    kernel = ndimage.gaussian_filter(np.pad(kernel_of(f"disk:{random.uniform(2.5, 7.5)}"), 2), 0.6)
    return _recorded(random, *make.degrade(light, kernel, 0))


def night(random, light):
    lamps, count = np.zeros_like(light), int(random.integers(6, 30))
    lamps[*random.integers(len(light), size=(2, count))] = random.uniform(20, 250, (count, 1)) * [1, 0.8, 0.5]
    light = random.uniform(0.1, 0.3) * light + ndimage.gaussian_filter(lamps, (1.1, 1.1, 0))
    return _recorded(random, *make.degrade(light, _shaken(random, 13, 33), 0), (1500, 6000))


def subject(random, light):
    kernel, cover = _line(random, 9, 21), np.zeros((*light.shape[:2], 1))
    cover[80:-80, 60:-60] = 1
    (near, front), (hidden, mask) = (make.degrade(each, kernel, 0) for each in (light * cover, cover))
    behind = make.degrade(light[::-1, ::-1], kernel, 0)[1]
    return _recorded(random, near + behind * (1 - hidden), front + behind * (1 - mask))


def text(random, light):
    page = np.float32(scenes.text(int(random.integers(10**6)), len(light)))
    page = from_srgb(ndimage.rotate(page, random.normal(0, 3), reshape=False, mode="nearest"))[..., None]
    kernel = _shaken(random, 11, 25) if random.random() < 0.6 else kernel_of(f"disk:{random.uniform(2.5, 4.5)}")
    return _recorded(random, *make.degrade(page * [0.85, 0.8, 0.7], kernel, 0))


def plate(random, light):
    """Cut from a video, and enlarged."""
    sheet = Image.fromarray(make.stored(to_srgb(light[:200]))).resize((720, 360))
    letters = "".join(random.choice(list("BDFGJKMRTVW"), 2)) + f" {random.integers(10**4, 10**5)}"
    ImageDraw.Draw(sheet).rectangle((140, 120, 580, 240), (230, 228, 220), (25, 25, 25), 5)
    ImageDraw.Draw(sheet).text((360, 180), letters, (25, 25, 30), ImageFont.load_default(88), "mm", stroke_width=2)
    small = from_srgb(np.asarray(sheet.reduce(4)) / np.float32(255)) * random.uniform(0.2, 1.1)
    shot = _recorded(random, *make.degrade(small, _line(random, 7, 17, (-25, 25)), 0))
    size = (2 * shot.image.shape[1], 2 * shot.image.shape[0])
    image, truth = (
        np.asarray(Image.fromarray(each).resize(size, Image.Resampling.BICUBIC))
        for each in (shot.image, make.stored(shot.truth))
    )
    return Photo(image, truth / 255)


def given(random, light):
    kernel = _shaken(random, 13, 33)
    shot = _recorded(random, *make.degrade(light, kernel, 0))
    return Photo(shot.image, shot.truth, make.misjudged(kernel, random.uniform(3, 7)))


KINDS = {
    "None": sharp,
    "A soft lens or a slight shake": soft,
    "A shake of 13 to 35 pixels": shake,
    "A shake of 41 to 65 pixels": long_shake,
    "A shake that also turns": turn,
    "Missed focus": focus,
    "A shake at night, with lamps": night,
    "A moving subject": subject,
    "Text, shaken or out of focus": text,
    "An enlarged number plate": plate,
    "A shake, with a rough kernel given": given,
}


def draw(kind, number):
    index = list(KINDS).index(kind)
    light = from_srgb(np.float32(scenes.photo(number + 101 * index, SIDE)))
    return KINDS[kind](np.random.default_rng([scenes.FIRST, index, number]), light)
