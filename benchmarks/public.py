"""Other people's sets, from the folder that `--data` names. A set that is not there is passed over.

levin/, koehler/, lai/   pairs of NAME_blurred and NAME_sharp, in any format, for `--kernel auto`
set12/, kernels/         sharp images, and Levin's eight kernels as .npy files
"""

import time

import numpy as np

from fitting.alignment import aligned
from mptv_cli import deblur
from mptv_cli.files import images
from mptv_cli.image.frame import Frame
from sample_data import make

from . import scenes
from .table import Table

# For each blind set: its name in the manual, and the pixels that are not scored.
BLIND = {
    "levin": ("Real shakes of grey prints (Levin et al.)", 15),
    "koehler": ("Real camera paths (Köhler et al.)", 50),
    "lai": ("Shakes of 31 to 75 pixels (Lai et al.)", 50),
}
BORDER = 30  # pixels of Set12's originals that are not scored


def _grey(pixels):
    frame = Frame(pixels)
    return frame.read(frame.whole).mean(axis=0).astype(float)


def blind(path, border):
    """The input's and the result's PSNR, each at its best shift, and whether there was a warning."""
    (truth,) = path.parent.glob(path.stem.replace("_blurred", "_sharp") + ".*")
    blurred, sharp = images.read(path).pages[0], _grey(images.read(truth).pages[0])
    result, inner = deblur(blurred, "auto", threads=1), np.s_[border:-border, border:-border]
    pair = (_grey(each) for each in (blurred, result.image))
    return *(scenes.psnr(each[inner], aligned(sharp, each, border)[inner]) for each in pair), bool(result.warnings)


def known(path, kernel_path, noise, preset):
    kernel = np.load(kernel_path)
    blurred, sharp = make.degrade(_grey(images.read(path).pages[0]), kernel, noise)
    started = time.process_time()
    result = make.stored(deblur(blurred, kernel, threads=1, **preset).image) / 255
    inside = tuple(slice(BORDER - n // 2, n // 2 - BORDER) for n in kernel.shape)
    return scenes.psnr(result[inside], sharp[inside]), time.process_time() - started


def _blind_table(options):
    rows = []
    for folder, (name, border) in BLIND.items():
        if paths := sorted((options.data / folder).glob("*_blurred.*")):
            before, after, warned = np.transpose(options.pool.starmap(blind, [(path, border) for path in paths], 1))
            gains = after - before
            rows.append([name, len(paths), before.mean(), after.mean(), f"{gains.min():+.2f}", int(warned.sum())])
    return Table(["Set", "Photos", "Input, dB", "`auto`, dB", "Least gain", "Warned of"], rows)


def _presets_table(options):
    """The images take the kernels in turn."""
    kernels, rows = sorted((options.data / "kernels").glob("*.npy")), []
    pairs = [(path, kernels[n % len(kernels)]) for n, path in enumerate(sorted((options.data / "set12").glob("*.*")))]
    for name in ("fast", None, "best") if pairs else ():
        runs = [[(*pair, noise, {"preset": name} if name else {}) for pair in pairs] for noise in (0.01, 0.03)]
        means = np.array([np.mean(options.pool.starmap(known, each), axis=0) for each in runs])
        rows.append([f"`{name}`" if name else "The default", *means[:, 0], means[:, 1].mean()])
    return Table(["Preset", "1 % noise, dB", "3 % noise, dB", "Seconds of one core"], rows)


def measure(options):
    tables = {"public": _blind_table(options), "presets": _presets_table(options)} if options.data else {}
    return {name: table for name, table in tables.items() if table.rows}
