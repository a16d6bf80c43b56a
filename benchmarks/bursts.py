"""What several frames win over one, and what they cost. `python -m benchmarks.bursts [SECTION...]`; Linux only."""

import os
import sys
import tempfile

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from mptv_cli import deblur
from sample_data import make

from . import scenes
from .timing import MPTV, process

LENS = 0.5  # the deviation of its blur, in the sensor's pixels


def recorded(scene, shift, random):
    """A frame of half the scene's size: each pixel gathers the light of four."""
    light = ndimage.gaussian_filter(ndimage.shift(scene, shift, mode="reflect"), 2 * LENS)
    binned = light.reshape(len(light) // 2, 2, -1, 2).mean(axis=(1, 3))
    return make.stored(binned + random.normal(0, 0.005, binned.shape))


def resolution():
    """`--scale 2` of eight frames that are shifted, of eight that only differ in their noise, and of one."""
    rows, random, inner = [], np.random.default_rng(0), np.s_[12:-12, 12:-12]
    named = {name: make.photo(name, 384, grey=True)[:384, :384] for name in ("camera", "astronaut")}
    settings = {"kernel": f"gaussian:{np.hypot(LENS, 0.25):.2f}", "scale": 2, "linear": False, "kernel_refine": False}
    for name, scene in (named | {"print": make.text(0, 384)}).items():
        shifted = [recorded(scene, random.uniform(-4, 4, 2) * bool(number), random) for number in range(8)]
        still = [recorded(scene, 0, random) for _ in shifted]
        results = [deblur(shifted[0], **settings), *(deblur(each, burst=True, **settings) for each in (still, shifted))]
        rows.append([name, *(scenes.psnr(result.image[inner] / 255, scene[inner]) for result in results)])
    scenes.print_table(["Scene", "One frame", "Eight, not shifted", "Eight, shifted"], rows)


def cost():
    """Under `--kernel auto`."""
    frames = make.burst(0.8 * make.photo("astronaut") ** 2.2, 8, 21)[0]
    names = [f"frame{number}.jpg" for number in range(len(frames))]
    for name, frame in zip(names, frames, strict=True):
        iio.imwrite(name, frame, quality=92)
    words = [MPTV, "deblur", "--kernel", "auto", "-o", "out.png", "--overwrite", "--quiet"]
    one, eight = np.median([process(*words, name)[0] for name in names[:3]]), process(*words, "--burst", *names)[0]
    print(f"eight frames over one: {eight / one:.1f}× ({eight:.0f} s)")


def main():
    sections = {section.__name__: section for section in (resolution, cost)}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in sys.argv[1:] or sections:
            sections[name]()


if __name__ == "__main__":
    main()
