"""The defaults on synthetic photos of every kind: what is won, and what is harmed with no warning."""

import time

import numpy as np
from scipy import ndimage

from fitting.alignment import aligned
from mptv_cli import deblur
from mptv_cli.image.metrics import flat_error

from . import photos, scenes
from .table import Table

NUMBERS = range(100, 110)  # `benchmarks.quick`, which daily work looks at, has lower ones
CHANGE = 0.3  # dB of PSNR from which a result counts as better or worse
RUINED = 35.0  # dB from its input, below which a sharp picture was harmed
BORDER, REACH = 20, 30  # pixels that are not scored, and by which a result may be shifted


def compared(image, truth):
    """PSNR, the share of the truth's fine texture that is kept, and the error in flat areas, all in grey."""
    image, truth = (np.atleast_3d(each).mean(axis=2) for each in (image, truth))
    image, truth = (each[BORDER:-BORDER, BORDER:-BORDER] for each in (image, aligned(truth, image, REACH)))
    ours, theirs = (ndimage.gaussian_filter(each, 0.7) - ndimage.gaussian_filter(each, 2) for each in (image, truth))
    level = ndimage.uniform_filter(theirs**2, 9)
    faint = level < np.quantile(level, 0.7)  # so that the strong edges do not count
    texture = ours[faint] @ theirs[faint] / (theirs[faint] @ theirs[faint])
    return scenes.psnr(image, truth), float(texture), flat_error(image[None], truth[None])


def outcome(kind, number):
    photo, started = photos.draw(kind, number), time.process_time()
    result = deblur(photo.image, photo.kernel, threads=1)
    found = {"seconds": time.process_time() - started, "warned": bool(result.warnings)}
    found["same"] = bool((result.image == photo.image).all())
    if photos.KINDS[kind] is photos.sharp:
        return found | {"gain": min(scenes.psnr(result.image / 255, photo.image / 255) - RUINED, 0.0)}
    before, after = (compared(each / 255, photo.truth) for each in (photo.image, result.image))
    return found | {"gain": after[0] - before[0], "texture": after[1], "ringing": 255 * after[2]}


def counts(cases):
    gains, warned = (np.array([case[key] for case in cases]) for key in ("gain", "warned"))
    better, worse = gains > CHANGE, gains < -CHANGE
    return [len(cases), *(int(each.sum()) for each in (better, better & warned, worse, worse & ~warned))]


def measure(options):
    kinds = {kind: options.pool.starmap(outcome, [(kind, n) for n in NUMBERS], 1) for kind in photos.KINDS}
    sharp = kinds.pop("None")
    blurred = [case for cases in kinds.values() for case in cases]

    def row(name, cases):
        gain, texture, ringing = (np.nanmean([case[key] for case in cases]) for key in ("gain", "texture", "ringing"))
        return [name, *counts(cases), f"{gain:+.1f}", f"{texture:.0%}", f"{ringing:.1f}"]

    counted = ["Photos", "Better", "Of those, warned of", "Worse", "Of those, with no warning"]
    unchanged = [sum(case["same"] for case in cases) for cases in (sharp, blurred)]
    return {
        "population": Table(
            ["Blur", *counted, "Mean gain, dB", "Texture kept", "Error in flat areas, levels"],
            [*(row(*each) for each in kinds.items()), row("**All**", blurred)],
        ),
        "headline": Table(
            ["", "Photos", "Better", "Given back bit for bit", "Worse", "Worse with no warning"],
            [
                [name, *counts(cases)[:2], same, *counts(cases)[3:]]
                for name, cases, same in zip(("Sharp", "Blurred"), (sharp, blurred), unchanged, strict=True)
            ],
        ),
    }
