"""What the benchmarks share: images, kernels, scoring and tables."""

import argparse
from pathlib import Path

import numpy as np

from mptv_cli import deblur
from mptv_cli.files import images, names
from mptv_cli.image.frame import Frame
from mptv_cli.image.metrics import decibels
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

WEIGHTS = 2e-5 * 2.0 ** np.arange(10)  # the values of λ that "tuned" chooses from


def kernels():
    """Eight kernels after the paper's: Gaussian, disk, line, and five shakes of our own making."""
    described = {text: kernel_of(text) for text in ("gaussian:1.6", "disk:7", "motion:15,45")}
    return described | {f"shake {size}": make.shake(size, size) for size in (15, 19, 21, 23, 27)}


def options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, help="sharp images to use in place of the built-in ones")
    parser.add_argument("--output", type=Path, default=Path("out"), help="where figures go")
    return parser.parse_args()


def groups(folder):
    """Named lists of sharp grey images in [0, 1]."""
    if folder:
        frames = [Frame(images.read(path).pages[0]) for path in sorted(folder.iterdir()) if names.by_extension(path)]
        return {folder.name: [frame.read(frame.whole).mean(axis=0).astype(float) for frame in frames]}
    return {
        "shapes": [make.shapes(seed) for seed in (10, 11)],
        "text": [make.text(seed) for seed in (10, 11)],
        "photos": [make.photo(name, 256, grey=True) for name in ("astronaut", "camera", "chelsea", "coffee")],
    }


def psnr(result, sharp):
    return decibels(np.mean((np.clip(result, 0, 1) - sharp) ** 2))


def tuned(blurred, kernel, sharp, **settings):
    """The result at the best λ, found with the ground truth."""
    results = (deblur(blurred, kernel, lambda_=weight, **settings).image for weight in WEIGHTS)
    return max(results, key=lambda result: psnr(result, sharp))


def print_table(heading, rows):
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
