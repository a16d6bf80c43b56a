"""The inputs and the commands that are timed. Inputs are saved in the working folder."""

import sys
from pathlib import Path

import numpy as np
import tifffile

from mptv_cli.files import images
from mptv_cli.image.picture import Picture
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import scenes
from .timing import MPTV

# A whole process that does the same job as `mptv deblur`: python -c RL_SCRIPT image kernel output
RL_SCRIPT = """
import sys, imageio.v3 as iio, numpy as np
from skimage.restoration import richardson_lucy
image, kernel = iio.imread(sys.argv[1]) / 255, np.load(sys.argv[2])
planes = [richardson_lucy(plane, kernel) for plane in np.moveaxis(np.atleast_3d(image), 2, 0)]
iio.imwrite(sys.argv[3], np.rint(255 * np.dstack(planes).squeeze().clip(0, 1)).astype(np.uint8))
"""
KERNEL = scenes.shake(19, 19)
OURS = [MPTV, "deblur", "in.png", "--kernel", "k.npy", "-o", "ours.png", "--overwrite", "--quiet"]
BLIND = [word.replace("k.npy", "auto") for word in OURS]
STACK = [word.replace(".png", ".tif") for word in OURS]
RL = [sys.executable, "-c", RL_SCRIPT, "in.png", "k.npy", "rl.png"]


def grey(side):
    return make.degrade(scenes.photo(0, side + len(KERNEL) - 1, grey=True), KERNEL)


def save(blurred, dtype=np.uint8):
    np.save("k.npy", KERNEL)
    images.write(Picture([make.stored(blurred, dtype)]), Path("in.png"), "png")


def mosaic(megapixels, colour=True):
    """A large blurred photo with detail all over, and its truth."""
    rows = round((megapixels * 1e6 / 1.5) ** 0.5)
    scene = scenes.photo(1, 420, grey=not colour).astype(np.float32)
    growth = [(0, n + len(KERNEL) - 1 - have) for n, have in zip((rows, round(rows * 1.5)), scene.shape, strict=False)]
    return make.degrade(np.pad(scene, growth + [(0, 0)] * colour, "symmetric"), KERNEL.astype(np.float32))


def widefield():
    psf = kernel_of("widefield:1.2,520", (0.25, 0.08, 0.08), 13)[:, 16:-16, 16:-16]
    return psf / psf.sum()


def save_stack(part, copies):
    np.save("k.npy", psf := widefield())
    tifffile.imwrite("in.tif", np.tile(make.stack(psf, part)[0], copies), imagej=True, metadata={"axes": "ZYX"})
