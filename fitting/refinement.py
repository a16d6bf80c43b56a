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


def refined(photos, number):
    """The measures of a user's kernel and of its refinement, and the decibels that the second wins."""
    random, shot = results.shot("refined", number, photos, results.LARGE, kinds=shots.EVEN, resizing=False)
    (kind, kernel), frame, linear = as_given(random, shot.kernel), Frame(shot.image), shot.linear
    recording = Recording(source_of(frame, slice(0, shot.image.shape[2])), Uniform(kernel))
    stack, camera = frame.read(frame.whole), recording.sensor
    if not (found := survey(recording.patches, kernel, camera, linear)).is_informative:
        return None
    patch = review.patch_for(recording, kernel)
    fit, better = patch.fit(kernel, linear), correction.refined(recording, kernel, linear, results.quiet())
    signs = correction.signs_of_error(patch, fit, found)
    lead = correction.lead_in_fit(correction.compared_in(recording, kernel), fit, better)
    old, new = (results.verdict_on(results.tried(shot, stack, each, camera, linear)) for each in (kernel, better))
    before, after = (results.finished(shot, Psf(k, Origin.MEASURED, linear=linear))["gain"] for k in (kernel, better))
    return {"kind": kind, "rough": signs, "refine": signs | lead | new.over(old), "won": after - before}


def main():
    known, held = store.split_cases(refined, store.parser(__doc__, cases=270).parse_args())
    won, odds = np.array([case["won"] for case in known]), {}
    for name in ("rough", "refine"):
        weights = np.minimum(np.abs(won), results.DECISIVE)
        model = regression.classifier([case[name] for case in known], won > 0, weights, ridge=0.01)
        odds[name] = regression.odds(store.save_model(name, model), [case[name] for case in held])
    won, kinds = (np.array([case[key] for case in held]) for key in ("won", "kind"))
    tried = odds["rough"] >= [correction.worth_trying(case["rough"]) for case in held]
    for kind in np.unique(kinds):
        ours, among = won * (tried & (odds["refine"] > 0)), kinds == kind
        store.report(
            f"of {among.sum()} {kind} kernels {tried[among].mean():.0%} are refined, which wins "
            f"{ours[among].mean():+.2f} dB; always {won[among].mean():+.2f}, at best {won[among].clip(0).mean():+.2f}"
        )


if __name__ == "__main__":
    main()
