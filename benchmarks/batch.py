"""Batches: two cores against one, memory, and a rerun over finished files. `python -m benchmarks.batch`; Linux only."""

import os
import shutil
import tempfile
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from sample_data import make

from .timing import MPTV, process

KERNEL = make.shake(9, 9)
RUN = [MPTV, "deblur", "in", "--kernel", "k.npy", "--output-dir", "out", "--quiet"]


def fill(count, side):
    for folder in ("in", "out"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("in").mkdir()
    data = iio.imwrite("<bytes>", make.stored(make.degrade(make.photo("camera", side), KERNEL)[0]), extension=".png")
    for number in range(count):
        Path(f"in/{number}.png").write_bytes(data)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        np.save("k.npy", KERNEL)
        fill(200, 256)
        one, two = (process(*RUN, "--overwrite", cores=cores)[0] for cores in (1, 2))
        print(f"200 images: {one / two:.2f}× the rate on two cores ({two:.1f} s against {one:.1f} s)", flush=True)
        peaks = []
        for count in (100, 1000):
            fill(count, 64)
            peaks.append(process(*RUN, "--jobs", 1)[1])
        print("peak memory: {:.3f} GB for 100 files, {:.3f} GB for 1,000".format(*peaks), flush=True)
        fill(10_000, 24)
        process(*RUN)
        print(f"a rerun over 10,000 finished files: {process(*RUN, repeats=3)[0]:.1f} s")


if __name__ == "__main__":
    main()
