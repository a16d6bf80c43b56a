"""Whether a given kernel is worth refining, and whether the refined one is then used."""

import numpy as np

from mptv_cli.image.frame import Frame
from mptv_cli.psf.given import correction, review
from mptv_cli.psf.record import Origin, Psf
from mptv_cli.solver.core.blur import Uniform
from mptv_cli.solver.observation.recording import Recording, source_of
from mptv_cli.solver.observation.survey import survey

from . import regression, results, store
from .camera import shots
from .rough_kernels import as_given

KINDS = shots.EVEN | {"shake": 0.8}  # for those, users have rough kernels most often
LONG_SIDE, LONG = 400, 75  # pixels of every fifth case, and of its longest shake
MIN_WON = 0.2  # dB for which it is worth doubling the time


def refined(photos, number):
    """The measures of a user's kernel and of its refinement, and the decibels that the second wins."""
    side, longest = (LONG_SIDE, LONG) if number % 5 == 1 else (results.LARGE, 36)
    random, shot = results.shot("refined", number, photos, side, 0, kinds=KINDS, resizing=False, longest=longest)
    (kind, kernel), frame, linear = as_given(random, shot.kernel), Frame(shot.image), shot.linear
    recording = Recording(source_of(frame, slice(0, 1)), Uniform(kernel))
    if not (found := survey(recording.patches, kernel, recording.sensor, linear)).is_informative:
        return None
    patch = review.patch_for(recording, kernel)
    fit, better = patch.fit(kernel, linear), correction.refined(recording, kernel, linear, results.quiet())
    signs = correction.signs_of_error(patch, fit, found)
    before, after = (results.finished(shot, Psf(k, Origin.MEASURED, linear=linear))["gain"] for k in (kernel, better))
    return {
        "kind": kind,
        "rough": signs,
        "refine": signs | correction.lead(recording, fit, better),
        "won": after - before,
    }


def fitted(cases):
    """Each mistake weighs what it costs. A refinement that is tried in vain costs only its time."""
    won = np.clip([case["won"] for case in cases], -results.DECISIVE, results.DECISIVE)
    stakes = {"rough": won.clip(0) - MIN_WON, "refine": won}
    return {
        name: regression.classifier([case[name] for case in cases], stake > 0, np.abs(stake), ridge=0.01)
        for name, stake in stakes.items()
    }


def main():
    known, held = store.split_cases(refined, store.parser(__doc__, cases=400).parse_args())
    tried, used = (
        regression.odds(store.save_model(name, model), [case[name] for case in held]) > 0
        for name, model in fitted(known).items()
    )
    won, kinds = (np.array([case[key] for case in held]) for key in ("won", "kind"))
    for kind in np.unique(kinds):
        ours, among = won * tried * used, kinds == kind
        store.report(
            f"of {among.sum()} {kind} kernels {tried[among].mean():.0%} are refined, which wins "
            f"{ours[among].mean():+.2f} dB; always {won[among].mean():+.2f}, at best {won[among].clip(0).mean():+.2f}"
        )


if __name__ == "__main__":
    main()
