"""Kernel estimation on the 32 captures of Levin et al. (CVPR 2009). `python -m benchmarks.blind CAPTURES KERNELS`

CAPTURES holds sceneS_kN_blurred.png and sceneS_kN_sharp.png; KERNELS holds kN.npy, turned by 180 degrees.
"""

import argparse
import itertools
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.image.metrics import decibels

from . import scenes

BORDER, REACH = 15, 8  # pixels


def aligned_error(result, sharp):
    """The mean squared error inside the border, at the best shift in quarter pixels, as Levin et al. score."""

    def error(shift):
        return np.mean((ndimage.shift(result, shift, order=1) - sharp)[BORDER:-BORDER, BORDER:-BORDER] ** 2)

    whole = min(itertools.product(range(-REACH, REACH + 1), repeat=2), key=error)
    return min(error(np.add(whole, part)) for part in itertools.product(np.arange(-3, 4) / 4, repeat=2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("captures", type=Path)
    parser.add_argument("kernels", type=Path)
    options, rows = parser.parse_args(), []
    for path in sorted(options.captures.glob("*_blurred.png")):
        blurred, sharp = iio.imread(path), iio.imread(path.with_name(path.name.replace("blurred", "sharp"))) / 65535
        kernel = np.load(options.kernels / f"{path.name.split('_')[1]}.npy")
        known = aligned_error(deblur(blurred, kernel, flip_kernel=True).image / 65535, sharp)
        started = time.perf_counter()
        result = deblur(blurred, "auto").image / 65535
        seconds, error = time.perf_counter() - started, aligned_error(result, sharp)
        rows.append([path.stem, decibels(known), decibels(error), error / known, seconds])
    scenes.print_table(["capture", "true kernel, dB", "estimated, dB", "error ratio", "seconds"], rows)
    _, _, psnr, ratios, seconds = map(np.array, zip(*rows, strict=True))
    print(
        f"mean {psnr.mean():.2f} dB; ratio under 3 on {(ratios < 3).sum()} of {len(rows)}; "
        f"slowest {seconds.max():.1f} s"
    )


if __name__ == "__main__":
    main()
