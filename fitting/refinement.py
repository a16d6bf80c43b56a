"""Whether a given kernel is replaced by its refinement."""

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
    random, shot = results.shot("refined", number, photos, results.LARGE, kinds=shots.EVEN, resizing=False, longest=52)
    (kind, kernel), frame, linear = as_given(random, shot.kernel), Frame(shot.image), shot.linear
    recording = Recording(source_of(frame, slice(0, shot.image.shape[2])), Uniform(kernel))
    camera = recording.sensor
    if not (found := survey(recording.patches, kernel, camera, linear)).is_informative:
        return None
    patch = review.patch_for(recording, kernel)
    fit, better = patch.fit(kernel, linear), correction.refined(recording, kernel, linear, results.quiet())
    lead = correction.lead(recording, fit, better)
    before, after = (results.finished(shot, Psf(k, Origin.MEASURED, linear=linear))["gain"] for k in (kernel, better))
    return {"kind": kind, "excess": found.noise / found.white_noise, "lead": lead, "won": after - before}


def main():
    known, held = store.split_cases(refined, store.parser(__doc__, cases=240).parse_args())
    won = np.array([case["won"] for case in known])
    weights = np.minimum(np.abs(won), results.DECISIVE)
    model = regression.classifier([case["lead"] for case in known], won > 0, weights, ridge=0.01)
    odds = regression.odds(store.save_model("refine", model), [case["lead"] for case in held])
    won, kinds, excess = (np.array([case[key] for case in held]) for key in ("won", "kind", "excess"))
    tried = excess >= correction.MIN_EXCESS
    for kind in np.unique(kinds):
        ours, among = won * (tried & (odds > 0)), kinds == kind
        store.report(
            f"of {among.sum()} {kind} kernels {tried[among].mean():.0%} are tried, which wins "
            f"{ours[among].mean():+.2f} dB; always {won[among].mean():+.2f}, at best {won[among].clip(0).mean():+.2f}"
        )


if __name__ == "__main__":
    main()
