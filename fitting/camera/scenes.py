"""Sharp scenes of every kind, as RGB in sRGB. Each maker takes a generator and gives a picture of SIDE pixels."""

from functools import cache, lru_cache
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps
from scipy import ndimage

from mptv_cli.files import atomic

from .. import store
from . import blurs

SIDE = 480
DRAWN = 160  # different scenes of each drawn kind; each is cut, turned and tinted anew for every case
FONTS = ("DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif", "DejaVuSansMono", "STIXGeneral", "STIXGeneralBol", "cmss10")
LETTERS = list("eeeettttaaaooiiinnsssrrhhlldcumfpgwybvkxzABCDEGHKMNPRST0123456789.,")


@cache
def font(name, size):
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"), size)


def _colour(random, low=0, high=255):
    level, tint = random.uniform(low, high), random.normal(0, random.choice([3, 45]), 3)
    return tuple(int(value) for value in np.clip(level + tint, 0, 255))


def words(random, count):
    return " ".join("".join(random.choice(LETTERS, random.integers(1, 11))) for _ in range(count))


def _noise(random, sigma):
    field = ndimage.gaussian_filter(random.normal(size=(SIDE, SIDE)), sigma, mode="wrap")
    return field / field.std()


def _grey(values):
    return Image.fromarray(np.uint8(np.rint(255 * np.clip(values, 0, 1)))).convert("RGB")


def _tilted(random, image, share):
    """A drawing of twice the size, perhaps seen at an angle, brought to SIDE."""
    if random.random() < share:
        corners = np.array([0, 0, 0, 1, 1, 1, 1, 0]) * 0.8 + 0.1 + random.uniform(-0.1, 0.1, 8) * random.random()
        image = image.transform(image.size, Image.QUAD, tuple(corners * image.width), Image.BICUBIC)
    return image.resize((SIDE, SIDE), random.choice([Image.BOX, Image.LANCZOS, Image.BICUBIC]))


def page(random):
    """Print from 8 to 60 pixels high."""
    paper, ink = _colour(random, 170, 290), _colour(random, -20, 80)
    paper, ink = (ink, paper) if random.random() < 0.2 else (paper, ink)
    sheet, top = Image.new("RGB", (2 * SIDE,) * 2, paper), 0
    size, name = np.exp(random.uniform(np.log(18), np.log(100))), random.choice(FONTS)
    while top < 2 * SIDE:
        height = round(size * (random.uniform(0.8, 1.6) if random.random() < 0.15 else 1))
        line = words(random, int(random.integers(2, 6) if random.random() < 0.15 else 500 // height))
        ImageDraw.Draw(sheet).text((random.uniform(-20, 40), top), line, ink, font(name, height))
        top += height * random.uniform(1.1, 1.7)
    return _tilted(random, sheet, 0.7)


def graphic(random):
    """Charts, icons and flat shapes with labels, on a plain or shaded ground."""
    ends = _colour(random, 0, 400), _colour(random)
    ground = Image.linear_gradient("L").rotate(90 * random.integers(4)).resize((2 * SIDE,) * 2)
    sheet = ImageOps.colorize(ground, ends[0], ends[int(random.random() < 0.3)])
    draw = ImageDraw.Draw(sheet)
    if random.random() < 0.4:
        colour = _colour(random)
        for place in range(0, 2 * SIDE, int(random.integers(20, 160))):
            draw.line([0, place, 2 * SIDE, place], colour, 2)
            draw.line([place, 0, place, 2 * SIDE], colour, 2)
    for kind in random.choice(5, random.integers(8, 60), p=random.dirichlet(np.ones(5))):
        (x, y), (w, h), colour = random.uniform(0, 2 * SIDE, 2), random.exponential(70, 2) + 4, _colour(random)
        if kind < 2:
            (draw.rectangle, draw.ellipse)[kind]([x - w, y - h, x + w, y + h], colour)
        elif kind == 2:
            draw.polygon(list((random.normal(0, w, (random.integers(3, 7), 2)) + np.array([x, y])).ravel()), colour)
        elif kind == 3:
            curve = np.column_stack([np.linspace(0, 2 * SIDE, 60), y + np.cumsum(random.normal(0, h / 5, 60))])
            draw.line(list(curve.ravel()), colour, int(random.integers(1, 8)))
        else:
            draw.text((x - 100, y), words(random, 2), colour, font(random.choice(FONTS), int(18 + min(h, 150))))
    return sheet.resize((SIDE, SIDE), Image.NEAREST) if random.random() < 0.2 else _tilted(random, sheet, 0.2)


def pattern(random):
    """Boards, bricks, tiles, fences and weaves: what repeats, and so looks like a kernel's echoes."""
    rows, columns = np.mgrid[: 2 * SIDE, : 2 * SIDE].astype(np.float32)
    periods = np.exp(random.uniform(np.log(7), np.log(90), 2))
    down = rows / periods[0]
    across = columns / periods[1] + random.choice([0, 0.5]) * np.floor(down)
    values = np.float32(0)
    for phase, strength in ((down, 1), (across, random.choice([0, 0.5, 1]))):
        profile = np.repeat(random.random(random.integers(2, 7)), 8)
        profile = np.linspace(0, 1, 32) ** random.uniform(0.2, 2) if random.random() < 0.3 else profile
        values = values + strength * profile[(phase % 1 * len(profile)).astype(int)]
    values = values + random.uniform(0, 0.4) * random.random((64, 64))[down.astype(int) % 64, across.astype(int) % 64]
    drawn = ImageOps.colorize(
        _grey((values - values.min()) / np.ptp(values)).convert("L"), _colour(random, 0, 110), _colour(random, 120)
    )
    wear = 1 + random.uniform(0, 0.06) * _noise(random, 0.5) + random.uniform(0, 0.15) * _noise(random, 20)
    turned = np.asarray(_tilted(random, drawn, 0.8)) * wear[..., None]
    return Image.fromarray(np.uint8(turned.clip(0, 255)))


def sign(random):
    """Plates and signs: a few bold letters in a frame, among other things."""
    sheet = graphic(random).resize((2 * SIDE,) * 2)
    draw = ImageDraw.Draw(sheet)
    for x, y in np.ndindex(3, 6):
        size, (ground, ink) = int(random.integers(24, 70)), (_colour(random, 150), _colour(random, 0, 80))
        ground, ink = (ink, ground) if random.random() < 0.4 else (ground, ink)
        middle, letters = np.array([320 * x + 160, 160 * y + 80]), font(random.choice(FONTS[:4]), size)
        half = np.array([2.8, 0.8]) * size
        draw.rounded_rectangle([*middle - half, *middle + half], 6, ground, ink, 3)
        draw.text(tuple(middle), "".join(random.choice(LETTERS[-26:-2], 7)), ink, letters, "mm")
    return _tilted(random, sheet, 0.9)


def micrograph(random):
    """Fibres, nuclei and spots, glowing on black or stained on white."""
    ridges, blobs, grain = (_noise(random, random.uniform(*span)) for span in ((4, 12), (6, 14), (0.6, 1.5)))
    fibres = np.exp(-((ridges / (np.hypot(*np.gradient(ridges)) + 1e-6) / random.uniform(0.7, 1.5)) ** 2))
    spots = ndimage.gaussian_filter(1.0 * (random.random((SIDE, SIDE)) < 0.002), 0.7) * 3
    parts = fibres * (blobs < 0.3), (blobs > 0.8) * (0.7 + 0.15 * grain), spots
    glow = 0.03 + sum(random.uniform(0.1, 0.9) * part for part in parts)
    return _grey(glow if random.random() < 0.7 else 0.95 - glow)


def sky(random):
    """Stars on a nebula, and perhaps a moon or a banded planet."""
    stars = (random.random((SIDE, SIDE)) < random.choice([0.0005, 0.002, 0.01])) * random.pareto(1.0, (SIDE, SIDE))
    values = 0.04 + 0.3 * ndimage.gaussian_filter(stars, 0.55) + random.uniform(0, 0.06) * _noise(random, 15).clip(0)
    if random.random() < 0.5:
        rows, columns = (np.indices((SIDE, SIDE)) - SIDE / 2) / random.uniform(60, 200)
        surface = 0.6 + 0.1 * _noise(random, (4, random.choice([4, 60]))) + 0.04 * _noise(random, 1.2)
        limb = np.clip(1 - rows**2 - columns**2, 0, 1) ** random.uniform(0.02, 0.4)
        values = np.where(limb > 0, surface * limb, values * random.choice([0.05, 1]))
    return _grey(values)


MAKERS = {maker.__name__: maker for maker in (page, graphic, pattern, sign, micrograph, sky)}
SHARES = {"photo": 0.47, "night": 0.15, "fog": 0.04, "page": 0.12, "graphic": 0.08, "pattern": 0.07, "sign": 0.04}
SHARES |= {"micrograph": 0.03, "sky": 0.03, "clouds": 0.05}


def _drawn(kind, number):
    path = store.WORK / "scenes" / f"{kind}{number}.bmp"
    if not path.exists():
        with atomic.staged(path) as partial:
            MAKERS[kind](np.random.default_rng([list(MAKERS).index(kind), number])).save(partial, "BMP")
    return _photo(path)


@lru_cache(2000)
def _photo(path):
    with Image.open(path) as image:
        return image.convert("RGB")


@cache
def _photos(folder):
    return store.photos_in(folder)


def _pick(random, count, held_out):
    """A number below `count`, from those that are held out or from the rest."""
    chosen = [n for n in range(count) if store.is_held_out(n) == held_out] or [0]
    return chosen[random.integers(len(chosen))]


def _under_streaks(random, values):
    """With a part given to cirrus, water or the grain of wood, which are streaked though nothing moved."""
    side, stretch = len(values), random.uniform(2, 10)
    frequencies = np.fft.rfftfreq(side) + 1j * np.fft.fftfreq(side)[:, None]
    turned = frequencies * np.exp(1j * random.uniform(0, np.pi))
    falloff = (np.hypot(stretch * turned.real, turned.imag) + 0.02) ** -random.uniform(1.3, 2.3)
    field = np.fft.irfft2(np.fft.rfft2(random.normal(size=(side, side))) * falloff, (side, side))
    wisps = np.logaddexp(0, 2 * (field - field.mean()) / field.std() - random.uniform(0, 3))
    streaks = random.uniform(0.2, 0.7, values.shape[2]) + random.uniform(0.02, 0.1) * wisps[..., None]
    cover = blurs.outline(random, side)[..., None]
    cover = cover if random.random() < 0.5 else 1 - cover
    return values + cover * (streaks.clip(0, 1) - values)


def cut(random, kind, side, photos, held_out, colour):
    """A square of a scene, as (rows, columns, channels) in [0, 1]. `photos` is a folder of sharp ones."""
    if kind in MAKERS:
        image, zoom = _drawn(kind, _pick(random, DRAWN, held_out)), 1.0
    else:
        image = _photo(_photos(photos)[_pick(random, len(_photos(photos)), held_out)])
        zoom = random.choice([1, random.uniform(1, 1.8)])
    span = min(round(side * zoom), *image.size)
    left, top = (int(random.integers(n - span + 1)) for n in image.size)
    part = image.crop((left, top, left + span, top + span))
    part = part if colour else part.convert("L")
    values = np.atleast_3d(part.resize((side, side), Image.LANCZOS) if span > side else part) / np.float32(255)
    values = np.pad(values, [(0, side - len(values))] * 2 + [(0, 0)], "symmetric")  # enlarging would soften it
    values = np.rot90(values[:: random.choice([1, -1])], random.integers(4))
    if kind == "clouds":
        values = _under_streaks(random, values)
    if kind == "fog":
        depth = np.linspace(*random.uniform(0.03, 0.5, 2), side, dtype=np.float32)[:, None, None]
        values = depth * values + (1 - depth) * np.float32(random.uniform(0.4, 0.9))
    return np.ascontiguousarray(values, np.float32)
