"""The default and `best` on sharp images under given kernels. `python -m benchmarks.presets IMAGES KERNELS`

KERNELS holds .npy files. The input is float, the result has 8 bits, and the border of the original is left out.
"""

import argparse
import itertools
import time
from pathlib import Path

import numpy as np

from mptv_cli import deblur
from mptv_cli.settings import PRESETS
from sample_data import make

from . import scenes

BORDER = 30  # pixels


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("images", type=Path)
    parser.add_argument("kernels", type=Path)
    options, rows = parser.parse_args(), []
    (images,), kernels = scenes.groups(options.images).values(), map(np.load, sorted(options.kernels.glob("*.npy")))
    pairs = list(itertools.product(images, kernels))
    for noise, preset in itertools.product((0.01, 0.03), ("default", "best")):
        scores, seconds = [], 0.0
        for seed, (image, kernel) in enumerate(pairs):
            blurred, sharp = make.degrade(image, kernel, noise, seed)
            started = time.perf_counter()
            result = make.stored(deblur(blurred, kernel, **PRESETS.get(preset, {})).image) / 255
            seconds += time.perf_counter() - started
            inside = tuple(slice(BORDER - n // 2, n // 2 - BORDER) for n in kernel.shape)
            scores.append(scenes.psnr(result[inside], sharp[inside]))
        rows.append([f"{noise:.0%}", preset, np.mean(scores), seconds / len(pairs)])
    scenes.print_table(["noise", "preset", "dB", "seconds"], rows)


if __name__ == "__main__":
    main()
