"""This program's own results on the camera model's cases, good and ruined, each with its true error.

`python -m fitting.results PHOTOS` makes them; `fitting.judge` and `fitting.decisions` learn from them.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage

from mptv_cli.image.frame import Frame
from mptv_cli.psf.blind import contest, defocus, pyramid, shake
from mptv_cli.psf.blind.search import Search
from mptv_cli.psf.evidence import blur_map, judge, light, luma, network, refinement, trial
from mptv_cli.psf.evidence.part import clean_part
from mptv_cli.psf.given import correction, review
from mptv_cli.psf.kernels import recentred, trim, zoomed
from mptv_cli.psf.record import Psf
from mptv_cli.restore import frame as solving
from mptv_cli.restore.decision import decide
from mptv_cli.restore.options import Options
from mptv_cli.settings import Settings
from mptv_cli.solver.observation.recording import Recording, source_of
from mptv_cli.solver.observation.survey import survey
from mptv_cli.system.progress import Progress, no_tick

from . import store
from .alignment import aligned
from .camera import blurs, sensor, shots

TINY, SMALL, LARGE = 144, 192, 256  # pixels a side; the patches that the program tries are the whole of each
BLOCK = 4  # pixels a side over which errors are kept
COLOUR = 0.1  # share of the cases
HELD_OUT = 4  # one case in so many has a scene that nothing is trained on
COUNTS = {"given": 270, "blind": 400, "defocus": 40, "guessed": 3600, "lit": 2000}
SHRUNK = 0.15  # share of the guesses that are tried in a smaller picture, as long kernels are
SEARCHED = shots.BLURS | {"none": 0.07, "portrait": 0.04, "turn": 0.07}  # few sharp pictures get past the map
RARER = {"subject": 0.01, "portrait": 0.02, "none": 0.03, "focus": 0.2}  # among the searches themselves
LONG_SIDE, LONG = 432, {"shake": 0.7, "line": 0.1, "focus": 0.2}  # every third search is for a long blur
DEEP = {"portrait": 0.3, "depth": 0.25, "focus": 0.2, "bell": 0.15, "none": 0.05, "shake": 0.05}


def _quiet():
    return Progress(no_tick)


def _shot(stream, number, photos, side, colour=COLOUR, **options):
    random = np.random.default_rng([list(COUNTS).index(stream), number, 1])
    seed, options = [13, list(COUNTS).index(stream), number], {"longest": max(side / 7, 27)} | options
    return random, shots.shoot(seed, side, photos, number % HELD_OUT == 0, random.random() < colour, **options)


def scored(before, after, truth):
    """Two planes as the judge sees them, with the squared error of each, by blocks."""
    truth = np.float32(truth)
    errors = [(before - truth) ** 2, (after - aligned(truth, np.float32(after), 6)) ** 2]
    blocks = np.array([network.block_means(network.in_cells(each), BLOCK) for each in errors]) * network.LEVEL**2
    inner = (
        blocks[:, 3 : len(truth) // BLOCK - 3, 3 : truth.shape[1] // BLOCK - 3].mean(axis=(1, 2)) + judge.LEAST_ERROR
    )
    return {"before": before, "after": after, "errors": np.float32(blocks), "gain": 10 * np.log10(inner[0] / inner[1])}


def _tried(shot, stack, kernel, camera, linear):
    return scored(*luma.of_stacks(*trial.solved(stack, kernel, camera, linear), shot.truth.transpose(2, 0, 1))[0])


def _finished(shot, psf):
    """A whole run with this record, up to the judge."""
    frame, settings = Frame(shot.image), Settings(threads=1, linear=psf.linear)
    canvas = Options().canvas(frame, settings)
    solving.solve(canvas, decide(frame, psf, settings, None, _quiet()), None, settings, Options(), _quiet())
    readers = [canvas.read_input, canvas.read, lambda window: shot.truth.transpose(2, 0, 1)[:, *window]]
    return scored(*luma.planes(readers, frame.whole, judge.shrink_for(psf.kernel, psf.pitch))[0])


def spoilt(random, kernel):
    """The kernel as a user might have it: exact, rough in some of many ways, or plainly wrong."""
    kind = random.choice(["exact", "rough", "wrong"], p=[0.36, 0.52, 0.12])
    if kind == "wrong":
        other = blurs.kernel_of(random, random.choice(list(shots.EVEN)), 28)
        ways = [other, kernel.T, kernel[::-1, ::-1], zoomed(kernel, random.uniform(1.3, 2.2))]
        return kind, trim(ways[random.integers(len(ways))], 1e-4)
    kernel = np.pad(kernel, 4)
    for way in random.choice(6, random.integers(1, 4), replace=False) if kind == "rough" else ():
        if way == 0:
            kernel = ndimage.rotate(kernel, random.normal(0, 5), reshape=False, order=1)
        elif way == 1:
            kernel = zoomed(kernel, np.exp(random.normal(0, 0.09)))
        elif way == 2:
            kernel = ndimage.gaussian_filter(kernel, random.uniform(0.3, 0.9))
        elif way == 3:
            kernel = kernel * (kernel > random.uniform(0.03, 0.3) * kernel.max())
        elif way == 4:
            mottle = ndimage.gaussian_filter(random.normal(size=kernel.shape), random.uniform(0, 2))
            kernel = kernel * np.exp(random.uniform(0.1, 0.6) * mottle / mottle.std())
        else:
            bends = ndimage.gaussian_filter(random.normal(size=(2, *kernel.shape)), (0, 4, 4))
            places = np.indices(kernel.shape) + bends / bends.std() * random.uniform(0.3, 1.2)
            kernel = ndimage.map_coordinates(kernel, places, order=1)
    return kind, trim(kernel, 1e-4)


def lit(photos, number):
    """A kernel of the user's in both lights. Half of the pictures were blurred in either, and many have lamps."""
    options = {"kinds": shots.EVEN, "resizing": False, "cameras": 0.5, "scene": None if number % 3 else "night"}
    random, shot = _shot("lit", number, photos, SMALL, 0.25, **options)
    frame, kernel = Frame(shot.image), spoilt(random, shot.kernel)[1] if number % 2 else trim(shot.kernel, 1e-4)
    stack, camera = frame.read(frame.whole), source_of(frame, slice(0, 1)).sensor
    case = {"scene": shot.scene, "blur": shot.blur, "linear": shot.linear, "sight": light.first_sight(stack, camera)}
    case["light"] = light.in_both_lights(stack, kernel, camera)
    return case | {"trials": [_tried(shot, stack, kernel, camera, linear) for linear in (False, True)]}


def given(photos, number):
    """Trials and whole runs with a kernel of the user's, and with its refinement."""
    random, shot = _shot("given", number, photos, LARGE, kinds=shots.EVEN, resizing=False)
    (kind, kernel), frame = spoilt(random, shot.kernel), Frame(shot.image)
    recording = Recording(source_of(frame, slice(0, shot.image.shape[2])), kernel)
    stack, camera, case = frame.read(frame.whole), recording.sensor, {"kind": kind, "scene": shot.scene}
    if (found := survey(recording.patches, kernel, camera, shot.linear)).is_informative:
        patch = review.patch_for(recording, kernel)
        fit, refined = patch.fit(kernel, shot.linear), correction.refined(recording, kernel, shot.linear, _quiet())
        case["signs"] = correction.signs_of_error(patch, fit, found)
        case["lead"] = correction.lead_in_fit(correction.compared_in(recording, kernel), fit, refined)
        case["trials"] = [_tried(shot, stack, each, camera, shot.linear) for each in (kernel, refined)]
        case["finished"] = [_finished(shot, Psf(k, measured=True, linear=shot.linear)) for k in (kernel, refined)]
    return case


def blind(photos, number):
    """Every entry of a search, whether or not the map would have asked for one, and a whole run with the best."""
    side, longest, kinds = (LONG_SIDE, 80, LONG) if number % 3 == 2 else (contest.JUDGED_SIDE, 34, SEARCHED | RARER)
    _, shot = _shot("blind", number, photos, side, 0, kinds=kinds, longest=longest)
    frame, case = Frame(shot.image), {"scene": shot.scene, "blur": shot.blur, "pitch": shot.pitch}
    stack, camera = clean_part(frame)
    if stack.shape[1:] != frame.size or not np.ptp(shot.image) or np.isnan(stack).any():
        return case
    search = Search.of(stack, camera, blur_map.survey(frame.read, frame.whole)[1], Settings(), None)
    (held, entries), stack = search.ranked(map, _quiet()), search.pyramid.stack
    seen = replace(shot, truth=sensor.resized(shot.truth, stack.shape[1], Image.BICUBIC))

    def described(entry):
        """Its gain is that on the whole picture, which the contest may have seen only in part or shrunk."""
        if held.patch.stack.shape == stack.shape:
            gain = scored(*entry.planes, luma.of_stacks(stack, seen.truth.transpose(2, 0, 1))[0][1])["gain"]
        else:
            gain = _tried(seen, stack, entry.kernel, search.sensor, entry.fit.linear)["gain"]
        planes = dict(zip(("before", "after"), entry.planes, strict=True))
        return planes | {"name": entry.name, "evidence": entry.evidence, "gain": gain}

    case |= {"alone": {"evidence": held.alone.evidence}, "entries": list(map(described, entries))}
    return case | {"finished": [_finished(shot, search.record(entries[0]))]}


def defocused(photos, number):
    """A whole run of `--kernel defocus`."""
    _, shot = _shot("defocus", number, photos, LARGE, kinds=DEEP, resizing=False)
    psf = defocus.estimate(Frame(shot.image), Settings(), None, _quiet())
    return {"scene": shot.scene, "blur": shot.blur, "finished": [] if psf.leaves_alone else [_finished(shot, psf)]}


def guessed(photos, number):
    """Trials of kernels such as a search ends with, near the blur or not, on many more scenes than it has time for."""
    factor = 1.6 if np.random.default_rng(number).random() < SHRUNK else 1
    random, shot = _shot(
        "guessed", number, photos, round(factor * TINY), kinds=SEARCHED, resizing=False, longest=34 * factor
    )
    frame, spread = Frame(shot.image), shot.covariances[:2].mean(axis=0).max() ** 0.5 / factor
    stack, camera = pyramid.shrunk(frame.read(frame.whole), factor), source_of(frame, slice(0, 1)).sensor
    shot, camera = (
        replace(shot, truth=sensor.resized(shot.truth, TINY, Image.BICUBIC)),
        pyramid.softened(camera, factor > 1),
    )
    near = trim(zoomed(shot.kernel, 1 / factor), 1e-4) if spread > 0.6 else blurs.bell(random, random.uniform(0.5, 1.2))
    linear = shot.linear != (random.random() < 0.15)
    simple = blurs.kernel_of(random, random.choice(["slight", "line", "bell", "focus"]), 12 + 2 * spread)
    rough = trim(simple, 1e-3) if random.random() < 0.5 else spoilt(random, near)[1]
    if random.random() < 0.3 and np.ptp(stack):
        found = shake.descend(pyramid.Pyramid(stack), shake.STARTS[random.integers(len(shake.STARTS))])[0]
    else:
        found = spoilt(random, near)[1] if random.random() < 0.7 else zoomed(near, random.uniform(0.3, 0.8))
    found = refinement.refine(stack, found, camera, linear, contest.BRIEF)
    found = trim(recentred(found, tuple(2 * n + 1 for n in found.shape)))
    trials = [_tried(shot, stack, each, camera, linear) for each in (rough, spoilt(random, near)[1], found)]
    return {"scene": shot.scene, "blur": shot.blur, "trials": trials}


def parser(description):
    """The options of the scripts that use these results."""
    options = store.parser(description)
    for stream, count in COUNTS.items():
        options.add_argument(f"--{stream}", type=int, default=count, help="cases")
    return options


def cases(options):
    """The cases of each stream, made if need be. Each says whether it is `held_out`."""
    makers, streams = {"given": given, "blind": blind, "defocus": defocused, "guessed": guessed, "lit": lit}, {}
    for stream, make in makers.items():
        made = store.pieces(stream, partial(make, options.photos), getattr(options, stream), options.jobs)
        streams[stream] = [case | {"held_out": number % HELD_OUT == 0} for number, case in enumerate(made)]
    return streams


if __name__ == "__main__":
    cases(parser(__doc__).parse_args())
