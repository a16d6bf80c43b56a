"""Fit the judge's weights and write `judge.json`. `python -m fitting.judge`

Seeded pictures, some of them sharp, go through the search for candidates, and a few spoilt kernels are added. Each
candidate is then used, and the result compared with the truth. One logistic regression learns to rank two
candidates, and another whether one beats leaving the picture alone. A quarter of the pictures is only reported.
"""

import argparse
import itertools
import json
import multiprocessing
import pickle
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, optimize, signal

from mptv_cli.files import atomic
from mptv_cli.image.frame import Frame
from mptv_cli.psf import models
from mptv_cli.psf.clean import Prepared, moments, trim
from mptv_cli.psf.estimation import auto, candidates, judge
from mptv_cli.psf.estimation.kernel_step import zoomed
from mptv_cli.psf.estimation.pyramid import Pyramid
from mptv_cli.restore.frame import Wishes, restore
from mptv_cli.restore.series import Series
from mptv_cli.settings import Settings
from mptv_cli.system.progress import Progress, no_tick
from sample_data import make

from . import cases

KINDS = ("photo", "jpeg", "night", "text", "srgb", "photo", "night", "srgb", "noisy", "jpeg", "text")
SIDE, SCORED = 340, 220  # pixels of a picture, and of the part that is deblurred
WORST, DECISIVE = -1.5, 3.0  # dB: all harm beyond the first ranks alike, and no pair counts for more than the second
BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 1)


def aligned_psnr(result, truth, border=20):
    """PSNR in grey at the best shift, since an estimated kernel has no fixed origin."""
    result, truth = (np.atleast_3d(a).mean(axis=2) for a in (result, truth))
    window = np.outer(*(signal.windows.tukey(n, 0.3) for n in truth.shape))
    down, across = map(fft.fftfreq, truth.shape)
    first, second = (fft.fft2((a - a.mean()) * window) for a in (result, truth))
    shifts = np.arange(-12, 12.01, 0.125)
    waves = [np.exp(2j * np.pi * np.outer(shifts, axis)) for axis in (down, across)]
    match = (waves[0] @ (first.conj() * second * np.hypot(down[:, None], across)) @ waves[1].T).real
    moved = ndimage.shift(truth, -shifts[list(np.unravel_index(match.argmax(), match.shape))])
    return -10 * np.log10(np.mean((result - moved)[border:-border, border:-border] ** 2))


def trial(number):
    """For each candidate of one picture: its measures less those of no kernel, its gain in dB, and if it was found."""
    random = np.random.default_rng(number)
    sharp = number % 6 == 5
    kernel = (
        models.make(f"gaussian:{random.uniform(0.05, 0.6)}")
        if sharp
        else cases.blur(random, random.choice([17, 31, 47, 61]))
    )
    case = cases.draw(KINDS[number % len(KINDS)], 1000 + number, SIDE, kernel, softness=random.choice([0, 0.6, 1]))
    stack, sensor, _ = auto.clean_part(Frame(case.image), Settings(), None)
    contest, found = candidates.gather(Pyramid(stack), sensor, None, case.linear, None, map)
    radius = max(moments(kernel)[1], 1)
    spoilt = [
        (kernel, case.linear),
        (kernel, not case.linear),
        (zoomed(models.make("gaussian:0.8") if sharp else kernel, random.choice([0.7, 1.3, 1.6])), case.linear),
        (models.make(f"gaussian:{radius * random.uniform(0.2, 0.6)}"), case.linear),
        (make.misjudged(kernel, random.uniform(2, 8)), case.linear),
    ]
    entries = found + [contest.enter("spoilt", trim(each, 1e-3), linear) for each, linear in spoilt]
    full, corner = np.iinfo(case.image.dtype).max, (SIDE - SCORED) // 2
    part = np.s_[corner : corner + SCORED, corner : corner + SCORED]
    image, truth = (np.atleast_3d(a)[..., a.ndim - 2] for a in (case.image, case.truth))  # of colour, the green
    before, rows = min(aligned_psnr(image[part] / full, truth[part]), 45), []
    for entry in entries:
        frame, prepared = Frame(image), Prepared(trim(entry.kernel, 1e-4), measured=True, linear=entry.verdict.linear)
        settings = Settings(crop=(corner, corner, SCORED, SCORED), effort=0.4, threads=1)
        result = restore(frame, prepared, None, settings, Wishes(), Series(), Progress(no_tick))
        gain = aligned_psnr(result.image / full, truth[part]) - before
        rows.append([*(entry.verdict.measures - contest.alone.verdict.measures), gain, entry.name != "spoilt"])
    return np.array(rows)


def logistic(rows, weights):
    """The coefficients that make `rows @ coefficients` positive with the greatest weighted likelihood."""

    def loss(coefficients):
        return np.average(np.logaddexp(0, -rows @ coefficients), weights=weights) + 1e-4 * coefficients @ coefficients

    return optimize.minimize(loss, np.zeros(rows.shape[1])).x


def fit(trials):
    pairs, leads = [], []
    for rows in trials:
        rows = np.vstack([rows, np.zeros(rows.shape[1])])
        gains = np.maximum(rows[:, -2], WORST)
        better, worse = np.nonzero(gains[:, None] > gains)
        pairs.append(rows[better, :-2] - rows[worse, :-2])
        leads.append(np.minimum(gains[better] - gains[worse], DECISIVE))
    rows = np.vstack(trials)
    signed = np.column_stack([rows[:, :-2], np.ones(len(rows))]) * np.where(rows[:, -2] > 0, 1, -1)[:, None]
    weights = {
        "score": logistic(np.vstack(pairs), np.concatenate(leads)),
        "confidence": logistic(signed, np.ones(len(rows))),
    }
    return {name: np.round(values, 3).tolist() for name, values in weights.items()}


def report(trials, weights):
    found = [rows[rows[:, -1] > 0] for rows in trials]
    lost = [max(rows[:, -2].max(), 0) - max(rows[np.argmax(rows[:, :-2] @ weights["score"]), -2], 0) for rows in found]
    print(f"held out: the chosen candidate is {np.mean(lost):.2f} dB below the best, over {len(trials)} pictures")
    rows = np.vstack(trials)
    confidence = 1 / (1 + np.exp(-np.column_stack([rows[:, :-2], np.ones(len(rows))]) @ weights["confidence"]))
    print("| Confidence | Candidates | Better than the input |\n|---|---|---|")
    for low, high in itertools.pairwise(BINS):
        inside = (confidence > low) & (confidence <= high)
        if inside.any():
            print(f"| {low} to {high} | {inside.sum()} | {np.mean(rows[inside, -2] > 0):.0%} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pictures", type=int, default=120)
    parser.add_argument("--state", type=Path, default=Path("out/judge.pickle"), help="keeps the trials that are done")
    parser.add_argument("--output", type=Path, default=judge.PATH)
    options = parser.parse_args()
    trials = pickle.loads(options.state.read_bytes()) if options.state.exists() else []
    with multiprocessing.Pool() as pool:
        for rows in pool.imap(trial, range(len(trials), options.pictures)):
            trials.append(rows)
            with atomic.staged(options.state) as partial:
                partial.write_bytes(pickle.dumps(trials))
    weights = fit([rows for number, rows in enumerate(trials) if number % 4])
    report(trials[::4], weights)
    atomic.write_text(options.output, json.dumps(weights) + "\n")
    options.state.replace(options.state.with_suffix(".done"))


if __name__ == "__main__":
    main()
