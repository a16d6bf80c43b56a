"""Time and peak memory on large inputs, held and streamed. It is printed, and the manual has no table of it."""

import math
import shutil

import numpy as np
import zarr
from distributed import LocalCluster

from mptv_cli import deblur
from mptv_cli.image import lazy
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

from . import scenes, workloads
from .table import Table
from .timing import MPTV, in_scratch_folder, process

OURS = [MPTV, "deblur", "in.zarr", "--kernel", "k.npy", "-o", "out.zarr", "--overwrite", "--quiet"]
SLIDE, VOLUME, SHARED = (10240, 10240), (128, 1024, 1024), (4800, 4800)


def store(piece, shape):
    """`piece` over and over."""
    for name in ("in.zarr", "out.zarr"):
        shutil.rmtree(name, ignore_errors=True)
    array = zarr.create_array(
        "in.zarr", shape=shape, chunks=piece.shape, dtype=piece.dtype, dimension_names=list("zyx"[-len(shape) :])
    )
    for window in lazy.windows(shape, piece.shape):
        array[window] = piece[tuple(slice(span.stop - span.start) for span in window)]


def plane():
    """A piece that joins its copies without an edge."""
    np.save("k.npy", workloads.KERNEL)
    scene = np.pad(scenes.photo(0, 512, grey=True), (0, 512), "symmetric")
    return make.stored(make.degrade(np.pad(scene, len(workloads.KERNEL) // 2, "wrap"), workloads.KERNEL)[0], np.uint16)


def held_photo():
    workloads.save(workloads.mosaic(24)[0])
    return process(*workloads.OURS)


def held_stack():
    workloads.save_stack((50, 128, 128), (2, 4, 4))
    return process(*workloads.STACK)


def slide():
    store(plane(), SLIDE)
    return process(*OURS, "--max-memory", 0.8)


def volume():
    """Under a light sheet's PSF."""
    np.save("k.npy", psf := kernel_of("gaussian:1.4,1.8", (0.3, 0.1, 0.1), 8))
    store(make.stack(psf, (64, 128, 128))[0], VOLUME)
    return process(*OURS, "--max-memory", 2)


def on_workers(count):
    store(plane(), SHARED)
    with LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        return process(*OURS, "--scheduler", cluster.scheduler_address)


def measure(options):
    with in_scratch_folder():
        deblur(workloads.grey(64)[0], workloads.KERNEL)  # fills the cache of compiled code
        timed = [
            ("24 megapixels RGB, in memory", 24e6, held_photo()),
            ("A widefield stack of 100 × 512 × 512, in memory", 100 * 512**2, held_stack()),
            ("A store of 10,240², with `--max-memory 0.8`", math.prod(SLIDE), slide()),
            ("A light sheet's store of 128 × 1024 × 1024, with `--max-memory 2`", math.prod(VOLUME), volume()),
            *((f"A store of 4,800² on {n} Dask worker(s)", math.prod(SHARED), on_workers(n)) for n in (1, 2)),
        ]
    rows = [[name, f"{seconds:.0f}", 1e6 * seconds / size, memory] for name, size, (seconds, memory) in timed]
    print(Table(["Case", "Seconds", "µs a pixel or voxel", "Peak of the command, GB"], rows).text())
    return {}
