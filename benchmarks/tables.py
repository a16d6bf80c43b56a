"""The paper's tables: mean PSNR over eight kernels, at 0.3 % noise. `python -m benchmarks.tables [FOLDER]`"""

import numpy as np
from skimage import restoration

from mptv_cli import deblur
from sample_data import make

from . import scenes


def padded_wiener(blurred, kernel, sharp):
    """scikit-image's Wiener filter at its best: borders padded smoothly, balance chosen with the ground truth."""
    margin = 2 * max(kernel.shape)
    padded = np.pad(blurred, margin, "linear_ramp", end_values=blurred.mean())
    results = (restoration.wiener(padded, kernel, balance, clip=False) for balance in np.geomspace(1e-4, 0.3, 8))
    inner = (result[margin:-margin, margin:-margin] for result in results)
    return max(inner, key=lambda result: scenes.psnr(result, sharp))


METHODS = {
    "input": lambda y, k, x: y,
    "scikit-image Richardson-Lucy": lambda y, k, x: restoration.richardson_lucy(np.clip(y, 0, 1), k),
    "scikit-image Wiener, tuned": padded_wiener,
    "`paper`": lambda y, k, x: deblur(y, k, method="paper").image,
    "`tv`": lambda y, k, x: deblur(y, k, method="tv").image,
    "`tv`, tuned": lambda y, k, x: scenes.tuned(y, k, x, method="tv", epsilon_inner=0),
    "`mptv`": lambda y, k, x: deblur(y, k).image,
}


def main():
    kernels = scenes.kernels()
    for group, images in scenes.groups(scenes.options(__doc__).folder).items():
        cases = [[(k, *make.degrade(image, k)) for image in images] for k in kernels.values()]
        rows = []
        for name, method in METHODS.items():
            means = [np.mean([scenes.psnr(method(y, k, x), x) for k, y, x in column]) for column in cases]
            rows.append([name, *(f"{mean:.1f}" for mean in means), np.mean(means)])
        scenes.print_table([group, *kernels, "mean"], rows)


if __name__ == "__main__":
    main()
