"""Sensitivity to noise, blur size, kernel error, λ, κ and ε."""

import numpy as np
from matplotlib.figure import Figure

from mptv_cli import deblur
from mptv_cli.image.metrics import flat_error
from sample_data import make

from . import scenes
from .table import ROOT, Table

KERNEL = scenes.shake(19, 19)
ALL = {"mptv": {}, "tv": {"method": "tv"}, "paper": {"method": "paper"}}
PAPER = {"paper": {"method": "paper"}}
GUARDED = ALL | {"mptv, guard 1": {"ringing_guard": 1}}


def ringing(result, sharp):
    return 100 * flat_error(np.clip(result, 0, 1)[None], sharp[None])


# title: (values, methods, the changes that a value makes to the trial)
STUDIES = {
    "noise, %": ([1, 2, 4, 7, 10], ALL, lambda v: {"sigma": v / 100}),
    "blur size, pixels": ([11, 19, 27, 35, 45], ALL, lambda v: {"kernel": scenes.shake(19, v)}),
    "kernel error, degrees": ([1, 2, 4, 6, 8], GUARDED, lambda v: {"error": v}),
    "ringing at a kernel error of, degrees": ([1, 2, 4, 6, 8], GUARDED, lambda v: {"error": v, "measure": ringing}),
    "λ": ([1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2], ALL, lambda v: {"lambda_": v}),
    "κ": ([16, 64, 256, 1024, 4096], PAPER, lambda v: {"kappa": v}),
    "ε": ([1e-5, 1e-4, 1e-3, 1e-2, 1e-1], PAPER, lambda v: {"epsilon": v}),
}


def trial(image, kernel=KERNEL, sigma=0.003, error=0, measure=scenes.psnr, **settings):
    blurred, sharp = make.degrade(image, kernel, sigma)
    return measure(deblur(blurred, make.misjudged(kernel, error) if error else kernel, **settings).image, sharp)


def mean(title, value, name):
    _, methods, change = STUDIES[title]
    images = [scenes.photo(number, 200, grey=True) for number in range(3)]
    return np.nanmean([trial(image, **change(value), **methods[name]) for image in images])


def measure(options):
    """The picture has all the studies, and the table that of λ."""
    figure, means = Figure(figsize=(14, 6.5), dpi=80, layout="constrained"), {}
    for number, (title, (values, methods, _)) in enumerate(STUDIES.items(), 1):
        axes = figure.add_subplot(2, 4, number)
        for name in methods:
            means[title, name] = options.pool.starmap(mean, [(title, value, name) for value in values])
            axes.plot(values, means[title, name], "o-", label=name, color=f"C{list(GUARDED).index(name)}")
        unit = "RMS error in flat areas, %" if title.startswith("ringing") else "PSNR, dB"
        axes.set(xlabel=title, ylabel=unit, xscale="log" if len(title) == 1 else "linear")
        axes.legend()
    figure.savefig(ROOT / "docs/pictures/sensitivity.png")
    heading = ["λ", *(f"{value:g}" for value in STUDIES["λ"][0])]
    return {"sensitivity": Table(heading, [[f"`{name}`", *means["λ", name]] for name in ALL])}
