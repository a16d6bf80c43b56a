"""The paper's comparison, with the parameters of both methods searched for each case."""

import numpy as np

from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import scenes
from .table import Table

PUBLISHED = {"Shapes": 5.94, "Text": 0.70, "Photos": 0.85}  # dB of MPTV over TV-ADMM
SIDE = 144
WEIGHTS = (1e-5, 3e-5, 1e-4, 2e-4, 4e-4, 1e-3, 3e-3)
SEARCHED = {
    "tv": {"lambda_": WEIGHTS, "rho": (None, 0.003, 0.03)},
    "paper": {
        "lambda_": WEIGHTS,
        "refine": ("spread", "none"),
        "kappa": (None, 100, 400, 3000),
        "rho": (None, 0.003, 0.1),
        "ridge": (0.01, 0.001, 0.3),
    },
}
# Readings of the paper: are the borders padded and then periodic, and where does `paper`'s search start?
READINGS = {
    "Margin of `paper`": (False, {}),
    "With 40 small rounds": (False, {"max_rounds": 40, "refine": "none", "kappa": 100}),
    "With periodic solves": (True, {}),
}


def padded(image, width):
    """With ramps from each border to the opposite one, as a periodic solver needs them."""
    for _ in range(2):
        image = np.concatenate([image, np.linspace(image[-1], image[0], width)]).T
    return image


def searched(case, method, periodic, start):
    """The best PSNR of a search through one parameter after another."""
    blurred, sharp, kernel = case
    image, inside = padded(blurred, 2 * max(kernel.shape)) if periodic else blurred, tuple(map(slice, sharp.shape))
    chosen, best = {"lambda_": 2e-4, "boundary": "periodic" if periodic else "unknown"} | start, -np.inf
    for key, values in SEARCHED[method].items():
        for value in values:
            result = deblur(image, kernel, method=method, epsilon=0, threads=1, **chosen | {key: value})
            if (score := scenes.psnr(result.image[inside], sharp)) > best:
                best, chosen = score, chosen | {key: value}
    return best


def mean(pool, cases, *search):
    return np.mean(pool.starmap(searched, [(case, *search) for case in cases]))


def measure(options):
    groups = {
        "Shapes": scenes.shapes(0, SIDE),
        "Text": scenes.text(0, SIDE),
        "Photos": scenes.photo(0, SIDE, grey=True),
    }
    kernels, rows = [kernel_of("gaussian:1.6"), kernel_of("disk:7"), scenes.shake(19, 19)], []
    for name, scene in groups.items():
        cases = [(*make.degrade(scene, kernel), kernel) for kernel in kernels]
        baselines = {periodic: mean(options.pool, cases, "tv", periodic, {}) for periodic in (False, True)}
        margins = [mean(options.pool, cases, "paper", *each) - baselines[each[0]] for each in READINGS.values()]
        rows.append([name, baselines[False], *margins, PUBLISHED[name]])
    return {"paper": Table(["", "`tv`", *READINGS, "Published margin"], rows)}
