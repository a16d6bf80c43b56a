"""Batches: two cores against one, memory, and a rerun over finished files."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np

from sample_data import make

from .table import Table
from .timing import MPTV, in_scratch_folder, process

KERNEL = make.shake(9, 9)
RUN = [MPTV, "deblur", "in", "--kernel", "k.npy", "--output-dir", "out", "--quiet"]


def fill(count, side):
    for folder in ("in", "out"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("in").mkdir()
    data = iio.imwrite("<bytes>", make.stored(make.degrade(make.photo("camera", side), KERNEL)[0]), extension=".png")
    for number in range(count):
        Path(f"in/{number}.png").write_bytes(data)


def measure(options):
    with in_scratch_folder():
        np.save("k.npy", KERNEL)
        fill(60, 256)
        one, two = (process(*RUN, "--overwrite", cores=cores)[0] for cores in (1, 2))
        peaks = []
        for count in (100, 1000):
            fill(count, 24)
            peaks.append(process(*RUN, "--jobs", 1)[1])
        rows = [
            ["60 images of 256²: the rate on two cores, over that on one", f"{one / two:.1f}×"],
            ["Peak memory for 100 files; for 1,000", "{:.3f} GB; {:.3f} GB".format(*peaks)],
            ["A rerun over 1,000 finished files", f"{process(*RUN, repeats=3)[0]:.1f} s"],
        ]
    return {"batch": Table(["Measure", "Figure"], rows)}
