"""Memory and speed on stores that are never held whole. `python -m benchmarks.streaming [SECTION...]`; Linux only.

The stores take up to 4 GB of the temporary folder. `--filled 0.25` leaves three quarters of each large one empty, as
on a real slide, and takes a quarter of the time.
"""

import argparse
import math
import os
import shutil
import sys
import tempfile

import numpy as np
import tifffile
import zarr
from distributed import LocalCluster

from mptv_cli import deblur
from mptv_cli.image import lazy
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import speed
from .timing import MPTV, process

OURS = [MPTV, "deblur", "in.zarr", "--kernel", "k.npy", "-o", "out.zarr", "--overwrite", "--quiet"]
SLIDE, VOLUME, HELD = (20480, 20480), (128, 4096, 4096), (128, 512, 512)


def store(piece, shape, filled=1.0):
    """`piece` over and over, in the first `filled` of the rows."""
    for name in ("in.zarr", "out.zarr"):
        shutil.rmtree(name, ignore_errors=True)
    array = zarr.create_array(
        "in.zarr", shape=shape, chunks=piece.shape, dtype=piece.dtype, dimension_names=list("zyx"[-len(shape) :])
    )
    used = (*shape[:-2], round(filled * shape[-2]), shape[-1])
    for window in lazy.windows(used, piece.shape):
        array[window] = piece[tuple(slice(span.stop - span.start) for span in window)]


def plane():
    """A piece that joins its copies without an edge."""
    np.save("k.npy", speed.KERNEL)
    scene = np.pad(make.photo("astronaut", 512, grey=True), (0, 512), "symmetric")
    return make.stored(make.degrade(np.pad(scene, len(speed.KERNEL) // 2, "wrap"), speed.KERNEL)[0], np.uint16)


def slide(filled):
    store(plane(), SLIDE, filled)
    print("a slide of 20,480² and 16 bits: {:.0f} s, peak {:.2f} GB".format(*process(*OURS, "--max-memory", 0.8)))


def volume(filled):
    """Under a light sheet's PSF."""
    np.save("k.npy", psf := kernel_of("gaussian:1.4,1.8", (0.3, 0.1, 0.1), 8))
    piece = make.stack(psf, (64, 128, 128))[0]
    tifffile.imwrite("in.tif", np.tile(piece, np.array(HELD) // piece.shape), imagej=True, metadata={"axes": "ZYX"})
    held = process(*speed.STACK)[0] / math.prod(HELD)
    store(piece, VOLUME, filled)
    seconds, memory = process(*OURS, "--max-memory", 2)
    rows = min(VOLUME[1], round(filled * VOLUME[1]) + psf.shape[1])  # whose tiles see any data
    voxels = VOLUME[0] * rows * VOLUME[2]
    print(
        f"a volume of {2e-9 * math.prod(VOLUME):.1f} GB: {seconds:.0f} s, peak {memory:.2f} GB; "
        f"{1e6 * seconds / voxels:.2f} µs a solved voxel, {seconds / voxels / held:.2f}× that of one in memory"
    )


def workers(_):
    store(plane(), (6400, 6400))
    seconds = []
    for count in (1, 2):
        with LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            seconds.append(process(*OURS, "--scheduler", cluster.scheduler_address)[0])
    print(f"6,400², two workers against one: {seconds[0] / seconds[1]:.2f}× ({seconds[1]:.0f} s)")


def main():
    sections = {section.__name__: section for section in (slide, volume, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    parser.add_argument("--filled", type=float, default=1.0, help="the share of a large store that holds data")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        deblur(speed.grey(64)[0], speed.KERNEL)  # fills the cache of compiled code
        for name in options.sections or sections:
            sections[name](options.filled)


if __name__ == "__main__":
    main()
