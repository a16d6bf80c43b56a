"""Was a picture blurred in linear light? Three models, of which the last asks which light gives the better picture."""

import numpy as np

from mptv_cli.image.frame import Frame
from mptv_cli.psf.evidence import light
from mptv_cli.psf.kernels import trim
from mptv_cli.solver.observation.recording import source_of

from . import regression, results, rough_kernels, store
from .camera import shots
from .results import DECISIVE, verdict_on

UNFAMILIAR = 0.3  # weight of each case with the map of another: on a strange picture the solves must overrule it


def lit(photos, number):
    """A kernel of the user's in both lights. Half of the pictures were blurred in either, and many have lamps."""
    options = {"kinds": shots.EVEN, "resizing": False, "cameras": 0.5, "scene": None if number % 3 else "night"}
    random, shot = results.shot("lit", number, photos, results.SMALL, 0.25, **options)
    frame, kernel = (
        Frame(shot.image),
        rough_kernels.as_given(random, shot.kernel)[1] if number % 2 else trim(shot.kernel, 1e-4),
    )
    stack, camera = frame.read(frame.whole), source_of(frame, slice(0, 1)).sensor
    case = {"scene": shot.scene, "blur": shot.blur, "linear": shot.linear, "sight": light.first_sight(stack, camera)}
    case["light"] = light.in_both_lights(stack, kernel, camera)
    return case | {"trials": [results.tried(shot, stack, kernel, camera, linear) for linear in (False, True)]}


def _decoding(case):
    """The decibels that solving in linear light wins."""
    return case["trials"][1]["gain"] - case["trials"][0]["gain"]


def _costs(cases):
    """The decibels that the wrong light would cost such a case, by a linear fit."""

    def terms(case):
        variation, clipped = case["light"]["variation"], case["sight"]["clipped"]
        shown = [1, variation, clipped, clipped * variation, case["sight"]["noise"], case["scene"] == "night"]
        return np.outer([case["linear"], not case["linear"]], shown).ravel()

    lost = [np.clip(_decoding(case) * (1 if case["linear"] else -1), -DECISIVE, 4 * DECISIVE) for case in cases]
    rows = np.array(list(map(terms, cases)))
    return np.maximum(rows @ np.linalg.lstsq(rows, lost)[0], 0.1)


def main():
    (known, held), odds = store.split_cases(lit, store.parser(__doc__, cases=2000).parse_args()), []
    costs, others = _costs(known), np.random.default_rng(0).permutation(known)
    for name, measures in (
        ("light_at_sight", lambda c: c["sight"]),
        ("light", lambda c: c["sight"] | c["light"]),
        (
            "light_by_trial",
            lambda c: c["sight"] | c["light"] | verdict_on(c["trials"][1]).over(verdict_on(c["trials"][0])),
        ),
    ):
        labels = np.array([case["linear"] for case in known])
        if name == "light_by_trial":
            leads = np.array(list(map(_decoding, known)))
            labels, costs = leads > 0, np.minimum(np.abs(leads), 2 * DECISIVE)
        rows = list(map(measures, known))
        misled = [
            row | {k: v for k, v in other["sight"].items() if "map" in k}
            for row, other in zip(rows, others, strict=True)
        ]
        weights = np.concatenate([costs, UNFAMILIAR * costs * (name != "light_at_sight")])
        model = regression.classifier(rows + misled, np.tile(labels, 2), weights, hidden=6, ridge=0.002)
        odds.append(regression.odds(store.save_model(name, model), list(map(measures, held))))
    truth, lead = np.array([[case["linear"], _decoding(case)] for case in held]).T
    chosen = np.array([light.is_open(first, case["sight"]) for first, case in zip(odds[0], held, strict=True)]) & (
        np.where(np.abs(odds[1]) < light.SURE, odds[2], odds[1]) > 0
    )
    lost = (truth - chosen) * lead
    store.report(
        f"light: right in {np.mean(chosen == truth):.0%} of {len(held)}; "
        f"{lost.mean():.2f} dB below the true light, and over 1 dB in {np.mean(lost > 1):.1%}"
    )


if __name__ == "__main__":
    main()
