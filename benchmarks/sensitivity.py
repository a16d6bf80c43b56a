"""Sensitivity to noise, blur size, kernel error, λ, κ and ε. `python -m benchmarks.sensitivity [FOLDER]`"""

import numpy as np
from matplotlib.figure import Figure

from mptv_cli import deblur
from mptv_cli.image.metrics import flat_error
from sample_data import make

from . import scenes

KERNEL = make.shake(19, 19)
ALL = {"mptv": {}, "tv": {"method": "tv"}, "paper": {"method": "paper"}}
PAPER = {"paper": {"method": "paper"}}
GUARDED = ALL | {"mptv, guard 1": {"ringing_guard": 1}}


def ringing(result, sharp):
    return 100 * flat_error(np.clip(result, 0, 1)[None], sharp[None])


# title: (values, methods, the changes that a value makes to the trial)
STUDIES = {
    "noise, %": ([1, 2, 4, 7, 10], ALL, lambda v: {"sigma": v / 100}),
    "blur size, pixels": ([11, 19, 27, 35, 45], ALL, lambda v: {"kernel": make.shake(19, v)}),
    "kernel error, degrees": ([1, 2, 4, 6, 8], GUARDED, lambda v: {"error": v}),
    "ringing at a kernel error of, degrees": ([1, 2, 4, 6, 8], GUARDED, lambda v: {"error": v, "measure": ringing}),
    "λ": ([1e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2], ALL, lambda v: {"lambda_": v}),
    "κ": ([16, 64, 256, 1024, 4096], PAPER, lambda v: {"kappa": v}),
    "ε": ([1e-5, 1e-4, 1e-3, 1e-2, 1e-1], PAPER, lambda v: {"epsilon": v}),
}


def trial(image, kernel=KERNEL, sigma=0.003, error=0, measure=scenes.psnr, **settings):
    blurred, sharp = make.degrade(image, kernel, sigma)
    return measure(deblur(blurred, make.misjudged(kernel, error) if error else kernel, **settings).image, sharp)


def main():
    options = scenes.options(__doc__)
    images = list(scenes.groups(options.folder).values())[-1]
    figure = Figure(figsize=(14, 6.5), dpi=80, layout="constrained")
    for number, (title, (values, methods, change)) in enumerate(STUDIES.items(), 1):
        axes, rows = figure.add_subplot(2, 4, number), []
        for name, settings in methods.items():
            means = [np.nanmean([trial(image, **change(value), **settings) for image in images]) for value in values]
            axes.plot(values, means, "o-", label=name, color=f"C{list(GUARDED).index(name)}")
            rows.append([name, *means])
        unit = "RMS error in flat areas, %" if title.startswith("ringing") else "PSNR, dB"
        axes.set(xlabel=title, ylabel=unit, xscale="log" if len(title) == 1 else "linear")
        axes.legend()
        scenes.print_table([title, *(f"{value:g}" for value in values)], rows)
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / "sensitivity.png")


if __name__ == "__main__":
    main()
