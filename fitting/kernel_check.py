"""Train the check of a kernel: on pictures with a kernel that is exact, rough or wrong, half of them a camera's."""

from functools import partial

import numpy as np
import torch
from torch.nn import functional

from mptv_cli.inspection.curve import CHECK_WEIGHT, MIN_CERTAIN_ODDS
from mptv_cli.psf import pyramid
from mptv_cli.psf.blind import shake
from mptv_cli.psf.kernels import centred, trim, zoomed
from mptv_cli.psf.networks import kernel_check, network
from mptv_cli.psf.refinement import refiner
from mptv_cli.solver.core.grid import Sensor
from mptv_cli.solver.observation import clipping

from . import rough_kernels, store, training
from .camera import blurs, scenes, shots
from .kernel_error import kernel_error

SIDE, LONGEST, PIECE = 112, 32, 40  # pixels of a case and of its shake, and cases in a piece
SHRINKS = {1: 0.76, 2**0.5: 0.1, 2: 0.04, 0.7: 0.05, 0.5: 0.05}  # one with a long kernel is shrunk; under 1, enlarged
BLURS = {"none": 0.02, "slight": 0.07, "bell": 0.3, "focus": 0.16, "line": 0.11, "shake": 0.34}
KERNELS = {"exact": 0.45, "rough": 0.33, "resized": 0.07, "turned": 0.06, "other": 0.05, "stepped": 0.03}
KERNELS |= {"searched": 0.01}
COLOUR, HOLED, OVEREXPOSED = 0.4, 0.05, 0.2  # shares of the cases
COMPRESSED = 0.55  # of the camera model's usual share of JPEGs
CAMERAS, CAMERAS_AT_NIGHT = 0.47, 0.65  # shares that are blurred in linear light
HELD_OUT_SIDE = 256  # pixels
SEED = 29


def _kernel(random, true, stack, sensor, linear):
    """One that the picture might be checked with."""
    kind = shots.chosen(random, KERNELS)
    if kind == "exact":
        return true
    if kind == "resized":
        return zoomed(true, blurs.log_uniform(random, 0.5, 1.7))
    if kind == "turned":
        return [true[::-1, ::-1], true[::-1], true.T][random.choice(3, p=[0.6, 0.2, 0.2])]
    if kind == "other":
        return blurs.kernel_of(random, shots.chosen(random, shots.BLURS_OF_ONE_KERNEL), random.uniform(9, LONGEST))
    levels, rough = pyramid.Pyramid(stack), rough_kernels.rough(random, true, random.integers(1, 5))
    if kind == "searched" and np.ptp(stack):
        rough = shake.rough_kernel(levels, (shake.SHORT, shake.LONG)[random.integers(2)])
    return rough if kind == "rough" else centred(refiner.refined(levels, rough, sensor, linear))


def case(photos, seed, held_out=False, side=SIDE):
    """The planes, whether the blur was in linear light, and the kernel's error."""
    random = np.random.default_rng([SEED, *seed])
    shrink, colour = shots.chosen(random, SHRINKS), random.random() < COLOUR
    scene = shots.chosen(random, scenes.SHARES)
    options = {"kinds": BLURS, "longest": LONGEST * shrink, "resizing": False, "scene": scene, "compressed": COMPRESSED}
    if random.random() < OVEREXPOSED:  # clipped before the blur, as a scan is, or after it
        options |= {"exposure": blurs.log_uniform(random, 1.05, 2.5), "ceiling": random.choice([1, np.inf])}
    options["cameras"] = CAMERAS_AT_NIGHT if scene == "night" else CAMERAS
    shot = shots.shoot(random, round(side * shrink), photos, held_out, colour, **options)
    stack = np.float32(shot.image.transpose(2, 0, 1)) / 255
    sensor = pyramid.sensor_at_level(clipping.locate([stack], Sensor(0, 1, 0, 1)), shrink != 1)
    stack, true = pyramid.shrunk(stack, len(shot.image) / side), zoomed(shot.kernel, 1 / shrink)
    stack = np.rint(255 * stack.clip(0, 1)) / np.float32(255) if shrink < 1 else stack
    kernel = trim(_kernel(random, true, stack, sensor, shot.linear), 1e-3)
    if random.random() < HOLED:
        stack = np.where(blurs.outline(random, side) > 0.5, stack, np.float32(np.nan))
    return kernel_check.planes(stack, centred(kernel), sensor), [shot.linear, kernel_error(kernel, true)]


def piece(photos, number):
    planes, labels = zip(*(case(photos, (number, n)) for n in range(PIECE)), strict=True)
    return np.array(planes), np.float32(labels)


def batch(pieces, random):
    chosen = list(zip(*random.integers((len(pieces), PIECE), size=(training.BATCH, 2)).T, strict=True))
    planes, labels = (np.array([pieces[number][part][n] for number, n in chosen]) for part in (0, 1))
    planes = np.ascontiguousarray(training.turned(planes.swapaxes(0, 1), int(random.integers(8))))
    return kernel_check.inputs(*planes * np.float32(network.LEVEL)), labels


def loss(outputs, labels):
    """On the picture's mean, in which the network weights its cells; and a little on each cell, which speeds it up."""
    values, weights = outputs[:, :2], functional.softplus(outputs[:, 2:]) + 1e-6
    means = (values * weights).sum((2, 3), keepdim=True) / weights.sum((2, 3), keepdim=True)
    linear, error = labels[:, 0, None, None], torch.asinh(kernel_check.ERROR_SCALE * labels[:, 1, None, None])
    parts = []
    for found, share in ((means, 1), (values, 0.4)):
        odds, guess = found[:, 0], found[:, 1]
        parts.append(share * functional.binary_cross_entropy_with_logits(odds, linear.expand_as(odds)))
        parts.append(share * functional.smooth_l1_loss(guess, error.expand_as(guess), beta=0.3))
    return torch.stack(parts)


def report(photos, count):
    """How the weights that were just saved do on larger pictures of scenes that are held out."""
    with np.load(store.WORK / "kernel_check.npz") as stored:
        weights = {key: np.float32(array) for key, array in stored.items()}
    rows = []
    for number in range(count):
        planes, labels = case(photos, (number,), held_out=True, side=HELD_OUT_SIDE)
        outputs = network.run(weights, kernel_check.inputs(*np.float32(planes) * network.LEVEL))
        found = kernel_check.Check(*kernel_check.pooled(outputs), shrink=1.0)
        rows.append([*labels, CHECK_WEIGHT * found.linear_odds, found.is_doubtful()])
    linear, error, odds, is_doubtful = np.transpose(rows)
    right, is_sure, doubted = (odds > 0) == linear, np.abs(odds) > MIN_CERTAIN_ODDS, is_doubtful == 1
    for name, among in (("in linear light", linear == 1), ("as stored", linear == 0)):
        store.report(
            f"of {among.sum()} pictures blurred {name}, {np.sum(right & among)} are taken so, "
            f"and {np.sum(~right & is_sure & among)} are mistaken with no note"
        )
    for name, among in (("are exact", error < 0.01), ("double the error", error > np.log(2))):
        store.report(f"of {among.sum()} kernels that {name}, {np.sum(doubted & among)} are doubted")


def main():
    options = store.parser(__doc__, cases=120_000, steps=24_000).parse_args()
    made = store.pieces("kernel_check", partial(piece, options.photos), max(1, options.cases // PIECE), options.jobs)
    torch.manual_seed(SEED)
    training.train("kernel_check", training.Network(12, 4), partial(batch, made), loss, options.steps, options.jobs)
    report(options.photos, max(4, options.cases // 80))


if __name__ == "__main__":
    main()
