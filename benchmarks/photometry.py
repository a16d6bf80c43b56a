"""Flux and position of stars after `--kernel stars`, by brightness, on seeded skies against their truth."""

import numpy as np
import sep
from scipy import ndimage, signal, spatial

from mptv_cli import deblur

from .table import Table

SIDE, STARS, SKY = 384, 110, 200.0  # pixels, stars, and photons a pixel
BINS, SEEDS = 4, (10, 11)
APERTURE = 4.0  # pixels


def moffat(fwhm, offset=(0, 0), radius=24, fine=3):
    along = (np.arange((2 * radius + 1) * fine) + 0.5) / fine - radius - 0.5
    values = (
        1 + 4 * (2 ** (1 / 3) - 1) * ((along[:, None] - offset[0]) ** 2 + (along - offset[1]) ** 2) / fwhm**2
    ) ** -3
    return values.reshape(2 * radius + 1, fine, -1, fine).sum(axis=(1, 3)) / values.sum()


def sky(seed, nebula):
    """Counts, the true ground, and the place, flux and peak over the noise of each lone star."""
    random = np.random.default_rng([seed, 5])
    fwhm, places = random.uniform(2, 4.5), random.uniform(10, SIDE - 10, (STARS, 2))
    fluxes = np.geomspace(3e3, 6e5, STARS)
    cloud, mottle = (ndimage.gaussian_filter(random.normal(size=(SIDE + 48,) * 2), width) for width in (16, 2))
    ground = SKY + nebula * np.maximum(cloud / cloud.std() + 0.3, 0) * np.exp(0.2 * mottle / mottle.std())
    light = np.pad(signal.fftconvolve(ground, moffat(fwhm), "valid"), 24)
    for place, flux in zip(places, fluxes, strict=True):
        row, column = np.rint(place).astype(int)
        light[row : row + 49, column : column + 49] += flux * moffat(fwhm, place - (row, column))
    inner, lone = np.s_[24:-24, 24:-24], spatial.cKDTree(places).query(places, 2)[0][:, 1] > 12
    clear = fluxes * moffat(fwhm).max() / np.sqrt(ground[inner][*np.rint(places).astype(int).T])
    return np.float32(random.poisson(light[inner])), ground[inner], places[lone], fluxes[lone], clear[lone]


def centroids(light, places):
    rows, columns = np.indices((7, 7)) - 3
    boxes = [(at, light[at[0] - 3 : at[0] + 4, at[1] - 3 : at[1] + 4]) for at in np.rint(places).astype(int)]
    return np.array([at + np.array([np.sum(rows * box), np.sum(columns * box)]) / box.sum() for at, box in boxes])


def rows(nebula):
    stars = []
    for seed in SEEDS:
        image, ground, places, fluxes, clear = sky(seed, nebula)
        light = np.ascontiguousarray(deblur(image, "stars", curve="linear").image - ground)
        shares = sep.sum_circle(light, places[:, 1], places[:, 0], APERTURE)[0] / fluxes
        stars.append(np.array([clear, shares, np.hypot(*(centroids(light, places) - places).T)])[:, clear > 20])
    (brightness, shares, shifts), found = np.hstack(stars), []
    for part in np.array_split(np.argsort(brightness), BINS):
        low, middle, high = np.quantile(shares[part], [0.16, 0.5, 0.84])
        span, name = f"{brightness[part].min():.0f} to {brightness[part].max():.0f}", "Nebula" if nebula else "Plain"
        found.append([name, span, len(part), f"{middle:.1%}", f"{(high - low) / 2:.1%}", np.median(shifts[part])])
    return found


def measure(options):
    heading = ["Sky", "Peak, in σ of the sky", "Stars", "Median flux", "Scatter", "Median shift, pixels"]
    return {"photometry": Table(heading, [row for each in options.pool.map(rows, (0, 500)) for row in each])}
