"""Fits the test for unfamiliar pictures: the training pictures' mean responses, their covariance, and a limit."""

import numpy as np

from mptv_cli.image.frame import Frame
from mptv_cli.psf.networks import familiarity

from . import store
from .camera import shots

SIDE, SEED = 320, 21
KINDS = {kind: share for kind, share in shots.BLURS.items() if kind not in shots.SHARP}  # sharp ones are left alone
FAMILIAR = 0.95  # the share of the held-out pictures that lie within the limit
RIDGE = 1e-3  # share of the mean variance that is added to each, since some filters hardly respond


def described(photos, number):
    frame = Frame(shots.shoot([SEED, number], SIDE, photos, store.is_held_out(number), kinds=KINDS).image)
    return {"responses": familiarity.responses(frame.read, frame.whole)}


def main():
    cases = store.split_cases(described, store.parser(__doc__, cases=2800).parse_args())
    known, held = (np.array([case["responses"] for case in each]) for each in cases)
    variances, axes = np.linalg.eigh(np.cov(known.T))
    whitening = axes / np.sqrt(variances + RIDGE * variances.mean())
    model = {"mean": known.mean(axis=0).round(5).tolist(), "whitening": whitening.round(3).tolist()}
    distances = [familiarity.distance(model, picture) for picture in held]
    limit = round(float(np.quantile(distances, FAMILIAR)), 2)
    store.save_model("familiarity", model | {"limit": limit})
    store.report(
        f"of {len(held)} pictures the median lies {np.median(distances):.2f} out, and {FAMILIAR:.0%} within {limit}"
    )


if __name__ == "__main__":
    main()
