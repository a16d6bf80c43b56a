"""Our speed beside the peers', as ratios from one run. `python -m benchmarks.speed [SECTION...]`; Linux only."""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import imageio.v3 as iio
import numpy as np
import tifffile
from skimage.restoration import richardson_lucy

from mptv_cli import deblur
from mptv_cli.files import images
from mptv_cli.image.picture import Picture
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver.core import fourier
from mptv_cli.solver.core.admm import Admm, Penalties
from mptv_cli.solver.core.grid import Sensor, lay_out
from sample_data import make

from . import peers, scenes
from .timing import MPTV, call, process

KERNEL = make.shake(19, 19)
OURS = [MPTV, "deblur", "in.png", "--kernel", "k.npy", "-o", "ours.png", "--overwrite", "--quiet"]
BLIND = [word.replace("k.npy", "auto") for word in OURS]
STACK = [word.replace(".png", ".tif") for word in OURS]
PHOTOS = ("astronaut", "coffee", "chelsea", "rocket", "immunohistochemistry")
RL = [sys.executable, "-c", peers.RL_SCRIPT, "in.png", "k.npy", "rl.png"]


def grey(side):
    return make.degrade(make.photo("astronaut", side + len(KERNEL) - 1, grey=True), KERNEL)


def save(blurred, dtype=np.uint8):
    np.save("k.npy", KERNEL)
    images.write(Picture([make.stored(blurred, dtype)]), Path("in.png"), "png")


def mosaic(megapixels, colour=True):
    """A large blurred photo with detail all over, and its truth."""
    rows = round((megapixels * 1e6 / 1.5) ** 0.5)
    scene = make.photo("coffee", grey=not colour).astype(np.float32)
    growth = [(0, n + len(KERNEL) - 1 - have) for n, have in zip((rows, round(rows * 1.5)), scene.shape, strict=False)]
    return make.degrade(np.pad(scene, growth + [(0, 0)] * colour, "symmetric"), KERNEL.astype(np.float32))


def save_field():
    np.save("k.npy", [[make.misjudged(KERNEL, 0.1 * (row + column)) for column in range(5)] for row in range(5)])


def widefield():
    psf = kernel_of("widefield:1.2,520", (0.25, 0.08, 0.08), 13)[:, 16:-16, 16:-16]
    return psf / psf.sum()


def save_stack(part, copies):
    np.save("k.npy", psf := widefield())
    tifffile.imwrite("in.tif", np.tile(make.stack(psf, part)[0], copies), imagej=True, metadata={"axes": "ZYX"})


def estimated(repeats=1):
    seconds = process(*BLIND, repeats=repeats)[0]
    if np.array_equal(iio.imread("in.png"), iio.imread("ours.png")):
        sys.exit("--kernel auto left the photo alone, so its time says nothing")
    return seconds


def against_rl(label, blurred, sharp, repeats=1):
    save(blurred)
    (ours, memory), (theirs, _) = (process(*words, repeats=repeats) for words in (OURS, RL))
    quality = [scenes.psnr(iio.imread(name) / 255, sharp) for name in ("ours.png", "rl.png")]
    print(
        f"{label}: {ours / theirs:.2f}× RL ({ours:.2f} s, {quality[0]:.1f} dB; RL {theirs:.2f} s, {quality[1]:.1f} dB)"
    )
    return ours, memory


def start():
    base = process(sys.executable, "-c", "import numpy", repeats=15)[0]
    for words, status in ((["--help"], 0), (["--version"], 0), (["deblur", "a.png"], 2)):
        print(f"mptv {' '.join(words)}: {process(MPTV, *words, repeats=15, status=status)[0] / base:.2f}× import numpy")


def small():
    blurred, sharp = grey(512)
    against_rl("512² grey, whole process", blurred, sharp, repeats=7)
    print(f"256² grey, in process: {call(partial(deblur, grey(256)[0], KERNEL))[0]:.2f} s")
    base = call(lambda: richardson_lucy(blurred, KERNEL), 5)[0]
    runs = {f"preset {name}": partial(deblur, preset=name) for name in ("fast", "best")}
    for name, run in {"default": deblur, **runs, "DIPlib RL": peers.diplib_rl}.items():
        seconds, result = call(partial(run, blurred, KERNEL), 5)
        quality = scenes.psnr(getattr(result, "image", result), sharp)
        print(f"512² grey in process, {name}: {seconds / base:.2f}× RL, {quality:.1f} dB")


def iteration():
    grid = lay_out(grey(512)[0][None].astype(np.float32), KERNEL, Sensor())
    admm, w = Admm(grid, grid.y, Penalties(0.1, 0.003)), np.full(grid.y.shape[1:], 2e-4, np.float32)
    planes, spectra = np.stack([grid.y[0]] * 2), np.stack([grid.k] * 2)

    def transforms():
        for plane, spectrum in zip(planes, spectra, strict=True):
            fourier.ifft(fourier.fft(plane, spectrum), plane)

    def numpys():
        for plane, spectrum in zip(planes, spectra, strict=True):
            np.fft.fft(np.fft.rfft(plane, norm="ortho", out=spectrum), axis=0, norm="ortho", out=spectrum)
            np.fft.irfft(np.fft.ifft(spectrum, axis=0, norm="ortho", out=spectrum), norm="ortho", out=plane)

    runs = (lambda: admm.step(w), transforms, numpys)
    step, ours, theirs = np.min([[call(run, 20)[0] for run in runs] for _ in range(15)], axis=0)
    print(f"one ADMM iteration: {step / ours:.2f}× its FFTs, and {step / theirs:.2f}× the same FFTs in NumPy")


def tv():
    """Each peer's best PSNR over λ and iterations; then the time each solver takes to come within 0.05 dB of it."""
    blurred, sharp = grey(512)

    def ours(y, k, weight, iterations):
        return deblur(y, k, method="tv", lambda_=weight, max_inner=iterations, epsilon_inner=0).image

    def trials(solver, counts):
        runs = (call(partial(solver, blurred, KERNEL, w, n), 1) for w in (1e-4, 2e-4, 4e-4, 8e-4) for n in counts)
        return [(seconds, scenes.psnr(result, sharp)) for seconds, result in runs]

    mine = trials(ours, (2, 2, 3, 4, 6, 8, 11, 15, 20, 30, 50, 100))
    for name, solver, counts in (
        ("SPORCO", peers.sporco_tv, (5, 5, 10, 15, 20, 40, 80)),
        ("PyLops", peers.pylops_tv, (3, 6, 12, 25, 50)),
    ):
        theirs = trials(solver, counts)
        best = max(psnr for _, psnr in theirs)
        slow, quick = (min((s for s, psnr in runs if psnr >= best - 0.05), default=np.inf) for runs in (theirs, mine))
        print(
            f"tv to the best of {name} ({best:.2f} dB): {slow / quick:.1f}× faster ({quick:.3f} s against {slow:.2f} s)"
        )


def large():
    save(mosaic(2.4)[0])
    base = process(*OURS, repeats=2)[0]
    against_rl("6 MP RGB", *mosaic(6))
    print(f"6 MP RGB, two cores against one: {process(*OURS, cores=1)[0] / process(*OURS, cores=2)[0]:.2f}×")
    seconds, memory = against_rl("24 MP RGB", *mosaic(24))
    print(f"24 MP RGB: {seconds / base / 10:.2f}× the time per pixel at 2.4 MP; peak {memory:.2f} GB")
    print(
        f"24 MP RGB, a crop of 400 × 300: {process(*OURS, '--crop', '2000,1500,400,300')[0] / seconds:.2f}× the whole"
    )


def first():
    save(grey(512)[0])
    with tempfile.TemporaryDirectory() as cache, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache):
        print(f"the first run over the second: {process(*OURS)[0] / process(*OURS)[0]:.1f}×")


def auto():
    """Estimating, on half a megapixel beside RL with the true kernel, and on 12 beside the deblurring itself."""
    save(mosaic(0.5)[0])
    print(f"0.5 MP RGB with --kernel auto: {estimated(2) / process(*RL)[0]:.2f}× RL")
    save(mosaic(12)[0])
    known = process(*OURS)[0]
    print(f"12 MP RGB: estimating takes {estimated() / known - 1:.2f}× the deblurring")


def over_rl(words, source):
    """Our time on the file `source` over that of the script."""
    ours, theirs = (process(*(word.replace("in.png", source) for word in each), repeats=2)[0] for each in (words, RL))
    return ours / theirs


def given():
    """What a camera gives: a curve, photon noise and compression; and a kernel that is only roughly right."""
    ratios = []
    for number, name in enumerate(PHOTOS):
        kernel = make.shake(number, 15 + 2 * number)
        light = make.photo(name, 512 + len(kernel) - 1) ** 2.2
        iio.imwrite("in.jpg", make.shot(light, kernel)[0][:512, :512], quality=85 + 2 * number)
        np.save("k.npy", make.misjudged(kernel, 2))
        ratios.append(over_rl(OURS, "in.jpg"))
    print(f"512² RGB JPEG with a rough kernel: median {np.median(ratios):.2f}× RL, at most {max(ratios):.2f}×")


def sharp():
    """Seeing that a photo needs nothing."""
    ratios = []
    for name in PHOTOS:
        save(make.photo(name, 512)[:512, :512])
        ratios.append(over_rl(BLIND, "in.png"))
    print(f"512² RGB and sharp with --kernel auto: median {np.median(ratios):.2f}× RL, at most {max(ratios):.2f}×")


def field():
    save(mosaic(2.4)[0])
    one = process(*OURS)[0]
    save_field()
    print(f"2.4 MP RGB with a field of 5 × 5: {process(*OURS)[0] / one:.2f}× one kernel")


def volume():
    """Each peer's best PSNR over its iterations, and our time over the time that it takes to get there."""
    psf = widefield()
    counts, truth = make.stack(psf, (32, 128, 128))

    def psnr(result):
        return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((result - truth) ** 2))

    seconds, result = call(lambda: deblur(counts, psf, axes="ZYX", voxel="0.25,0.08"), 2)
    for name, solver in (("scikit-image", peers.skimage_volume), ("DIPlib", peers.diplib_volume)):
        runs = [call(partial(solver, np.float32(counts) - 100, np.float32(psf), n), 1) for n in (5, 10, 20, 40, 80)]
        theirs, best = max(((s, psnr(x + 100)) for s, x in runs), key=lambda run: run[1])
        for effort in (0.1, 0.2, 0.5, 1):
            quick, found = call(partial(deblur, counts, psf, axes="ZYX", voxel="0.25,0.08", effort=effort), 1)
            if psnr(found.image) >= best:
                break
        print(f"volume: the best of {name}, {best:.1f} dB, in {quick / theirs:.2f}× its time", end="; ")
        print(f"the default has {psnr(result.image):.1f} dB in {seconds / theirs:.2f}×")


def scaling():
    """Time per pixel at ten times the usual size. `large` has it for one kernel."""
    seconds = {"--kernel auto, from 0.5 MP": [], "a field, from 0.5 MP": [], "a stack, from 32 × 256 × 256": []}
    blind, varying, stack = seconds.values()
    for megapixels, copies in ((0.5, (1, 2, 2)), (5, (2, 4, 5))):
        save(mosaic(megapixels)[0])
        blind.append(estimated())
        save_field()
        varying.append(process(*OURS)[0])
        save_stack((32, 128, 128), copies)
        stack.append(process(*STACK)[0])
    for name, (usual, tenfold) in seconds.items():
        print(f"{name} to ten times that: {tenfold / usual / 10:.2f}× the time per pixel ({tenfold:.0f} s)")


def deep():
    save_stack((50, 128, 128), (2, 8, 8))
    print("1024 × 1024 × 100: {:.0f} s, peak {:.2f} GB".format(*process(*STACK)))


def huge():
    save(mosaic(100, colour=False)[0], np.uint16)
    print("100 MP 16-bit grey: {:.0f} s, peak {:.2f} GB".format(*process(*OURS)))


def main():
    every = (start, first, small, given, iteration, tv, large, auto, sharp, field, volume, scaling, deep, huge)
    sections = {section.__name__: section for section in every}
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        deblur(grey(64)[0], KERNEL)  # fills the cache of compiled code
        for name in sys.argv[1:] or sections:
            sections[name]()


if __name__ == "__main__":
    main()
