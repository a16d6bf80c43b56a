"""Was a picture blurred in linear light? One model says so at first sight, and one after solves in both lights."""

import numpy as np

from mptv_cli.image.frame import Frame
from mptv_cli.psf.evidence import light
from mptv_cli.psf.kernels import trim
from mptv_cli.solver.observation.recording import source_of

from . import regression, results, rough_kernels, store
from .camera import shots

LEAST_COST, MOST_COST = 0.3, 6.0  # dB: a case counts by what the wrong light loses on it, within these
UNFAMILIAR = 0.5  # weight of each case with the map of another: on a strange picture the solves must overrule it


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
    stored, decoded = (results.tried(shot, stack, kernel, camera, linear)["gain"] for linear in (False, True))
    return case | {"won": decoded - stored}


def main():
    known, held = store.split_cases(lit, store.parser(__doc__, cases=1500).parse_args())
    labels, others = [case["linear"] for case in known], np.random.default_rng(0).permutation(known)
    costs = np.clip([case["won"] * (1 if case["linear"] else -1) for case in known], 0, MOST_COST) + LEAST_COST
    at_sight = regression.classifier([case["sight"] for case in known], labels, costs, hidden=6, ridge=0.002)
    rows = [case["sight"] | case["light"] for case in known]
    maps = [{key: value for key, value in other["sight"].items() if "map" in key} for other in others]
    misled = [row | other for row, other in zip(rows, maps, strict=True)]
    solved = regression.classifier(rows + misled, labels * 2, [*costs, *UNFAMILIAR * costs], ridge=0.002)

    rows = [case["sight"] | case["light"] for case in held]
    first, second = (
        regression.odds(store.save_model(name, model), rows) + light.KNOWN_BLUR
        for name, model in (("light_at_sight", at_sight), ("light", solved))
    )
    decoded = np.array(list(map(light.is_open, first, rows))) & (second > 0)
    truth = np.array([case["linear"] for case in held])
    lost = (1.0 * truth - decoded) * [case["won"] for case in held]
    for name, among in (("in linear light", truth), ("as stored", ~truth)):
        store.report(
            f"of {among.sum()} pictures blurred {name}, with a kernel given, {np.mean((decoded == truth)[among]):.0%} "
            f"are taken so; the mistakes cost {lost[among].mean():.2f} dB on average, "
            f"and over 2 dB in {np.mean(lost[among] > 2):.1%}"
        )


if __name__ == "__main__":
    main()
