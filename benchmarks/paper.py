"""The paper's comparison, with the parameters of both methods searched for each case. `python -m benchmarks.paper`"""

import multiprocessing

import numpy as np

from mptv_cli import deblur
from mptv_cli.psf import models
from sample_data import make

from . import scenes

PUBLISHED = {"shapes": 5.94, "text": 0.70, "photos": 0.85}  # dB of MPTV over TV-ADMM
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


def searched(case, method):
    """The best PSNR of a search through one parameter after another."""
    blurred, sharp, kernel = case
    chosen, best = {"lambda_": 2e-4}, -np.inf
    for key, values in SEARCHED[method].items():
        for value in values:
            score = scenes.psnr(deblur(blurred, kernel, method=method, epsilon=0, **chosen | {key: value}).image, sharp)
            if score > best:
                best, chosen = score, chosen | {key: value}
    return best


def main():
    groups = {
        "shapes": make.shapes(10, SIDE),
        "text": make.text(10, SIDE),
        "photos": make.photo("coffee", SIDE, grey=True)[:, :SIDE],
    }
    kernels, rows = [models.make("gaussian:1.6"), models.make("disk:7"), make.shake(19, 19)], []
    with multiprocessing.Pool() as pool:
        for name, scene in groups.items():
            cases = [(*make.degrade(scene, kernel), kernel) for kernel in kernels]
            tv, paper = (np.mean(pool.starmap(searched, [(case, method) for case in cases])) for method in SEARCHED)
            rows.append([name, tv, paper, paper - tv, PUBLISHED[name]])
    scenes.print_table(["", "`tv`", "`paper`", "Margin", "Published margin"], rows)


if __name__ == "__main__":
    main()
