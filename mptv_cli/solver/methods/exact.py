"""The exact stage, which fits an image that has no noise to the end.

The other stages stop at the noise that the survey measured, which in such an image is only the scene's finest detail.
This stage goes on without a prior. Each round moves the estimate as little as it can towards an exact fit, and trusts
weaker frequencies of the kernel than the last (iterated Tikhonov regularisation). If the data are exact, the changes
die away. Noise or a kernel's error makes them grow, so a round is kept only if the next one changes less (the
quasi-optimality criterion of Tikhonov and Glasko).
"""

from __future__ import annotations

import numpy as np

from ..core.admm import Admm, Penalties

MAX_ROUNDS = 8
INNER = 12  # steps of ADMM in each round
MU = 0.1  # ADMM's penalty μ
FIRST_DAMPING, DAMPING_FALL = 1e-2, 0.2  # ρ/μ in the first round, and the factor on it from round to round
MAX_CHANGE_RATIO = 0.92  # a round's change over that of the round before, below which they count as dying away


def fit_exactly(admm: Admm) -> int:
    """Move `admm.x` towards an exact fit, in place, and return the number of ADMM iterations that this took."""
    for term in admm.data:
        term.m = term.grid.m  # no sample is distrusted for its residual
    no_prior, kept, last_change = np.zeros_like(admm.x[0]), admm.x.copy(), np.inf
    for number in range(MAX_ROUNDS):
        before = admm.x.copy()
        admm.retune(Penalties(MU, MU * FIRST_DAMPING * DAMPING_FALL**number), keep=0)
        for _ in range(INNER):
            admm.step(no_prior)
        change = float(np.linalg.norm(admm.grid.crop(admm.x - before)))
        if not change < MAX_CHANGE_RATIO * last_change:
            break
        kept, last_change = before, change
    admm.x[:] = kept
    admm.blur_again()
    return (number + 1) * INNER
