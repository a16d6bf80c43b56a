"""The three methods and scikit-image's two: mean PSNR over eight kernels, at 0.3 % noise."""

import numpy as np
from skimage import restoration

from mptv_cli import deblur
from sample_data import make

from . import scenes
from .table import Table

SCENES = {"Shapes": scenes.shapes, "Text": scenes.text, "Photos": lambda n: scenes.photo(n, 256, grey=True)}


def padded_wiener(blurred, kernel, sharp):
    """scikit-image's Wiener filter at its best: borders padded smoothly, balance chosen with the ground truth."""
    margin = 2 * max(kernel.shape)
    padded = np.pad(blurred, margin, "linear_ramp", end_values=blurred.mean())
    results = (restoration.wiener(padded, kernel, balance, clip=False) for balance in np.geomspace(1e-4, 0.3, 8))
    inner = (result[margin:-margin, margin:-margin] for result in results)
    return max(inner, key=lambda result: scenes.psnr(result, sharp))


METHODS = {
    "Input": lambda y, k, x: y,
    "scikit-image Richardson-Lucy": lambda y, k, x: restoration.richardson_lucy(np.clip(y, 0, 1), k),
    "scikit-image Wiener, padded and tuned": padded_wiener,
    "`paper`": lambda y, k, x: deblur(y, k, method="paper").image,
    "`tv`": lambda y, k, x: deblur(y, k, method="tv").image,
    "`tv`, tuned": lambda y, k, x: scenes.tuned(y, k, x, method="tv", epsilon_inner=0),
    "`mptv`": lambda y, k, x: deblur(y, k).image,
}


def scores(group, number):
    kernel = scenes.kernels()[number]
    blurred, sharp = make.degrade(SCENES[group](number), kernel)
    return [scenes.psnr(method(blurred, kernel, sharp), sharp) for method in METHODS.values()]


def measure(options):
    numbers = range(len(scenes.kernels()))
    columns = [np.mean(options.pool.starmap(scores, [(group, n) for n in numbers]), axis=0) for group in SCENES]
    return {"methods": Table(["Method", *SCENES], [list(row) for row in zip(METHODS, *columns, strict=True)])}
