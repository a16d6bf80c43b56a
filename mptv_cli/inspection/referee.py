"""The referee: which reading of an input best predicts samples that the solver has not seen.

Rules and networks can only propose another reading, such as the kernel turned or another border. Each proposal is put
to one test, which needs no training. Small squares are withheld from a solve of one patch, and its result is blurred
again and compared with them (cross-validation; see Reeves, IEEE Transactions on Image Processing, 1994).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..image.levels import to_srgb
from ..image.window import whole
from ..psf.kernels import Kernel
from ..settings import Settings
from ..solver.core.blur import Uniform
from ..solver.core.compiled import Floats
from ..solver.core.grid import Sensor
from ..solver.methods.constants import FITTED
from ..solver.methods.mptv import Mptv
from ..solver.observation import content
from ..solver.observation.content import Likeness
from ..solver.observation.observed import Observation, SampleRules, SampleSource
from ..solver.observation.problem import Problem
from ..solver.observation.survey import Survey, survey
from ..system.pairs import each

SQUARE = 5  # pixels along a withheld square; a smaller one would be predicted by the noise that it shares with its rim
PITCH = 14  # pixels from one square to the next, which withholds an eighth of the samples
RIM = 6  # pixels along the edge of a patch that hold no square, unless it is the edge that is in question
MIN_SQUARES = 6  # with fewer, no reading can lead
ERROR_FLOOR = 0.3  # of the median error: added to both errors of a square, so that a lucky hit counts for little
# A clear lead passes both of the next two. `python -m benchmarks referee` shows what other values would win and lose.
MIN_SIGNIFICANCE = 3.0  # standard errors
MIN_EFFECT = 0.06  # the mean logarithm of the ratio of the errors
# The referee's solve differs from the default in two ways. It smooths equally under both tone curves, so that neither
# is favoured, and it leaves out the detail stage, which on text hides the lead of a better kernel. It keeps the default
# number of iterations: fewer would favour stored values, in which it converges sooner.
SOLVE = Settings(detail=False, ringing_guard=0.0)
METHOD = Mptv(replace(FITTED, linear={}, shared=replace(FITTED.shared, curve_error=0.0)))
AS_OBSERVED = SampleRules(clipping="file", find_damage=False)  # the patch is clean, and its sensor known


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to understand an input."""

    kernel: Kernel  # (h, w)
    decode_srgb: bool = False
    # The kernel under which the noise is measured, if not `kernel`. Two similar kernels must share that measurement, or
    # the one that takes correlated noise for the scene would lead.
    noise_kernel: Kernel | None = None
    likeness: Likeness | None = None  # the content; None for what the patch looks like under this kernel
    has_ceiling: bool = True  # the scene stays below white
    clipped_level: float = math.inf  # an upper bound on the scene where the sensor clipped
    boundary: str = "unknown"


@dataclass(frozen=True)
class Lead:
    """By how much one reading predicts the withheld squares better than another; negative if it is worse."""

    effect: float  # the mean over the squares of the logarithm of the ratio of their errors
    significance: float  # that mean, in its standard errors

    @property
    def is_clear(self) -> bool:
        """True if the leading reading should replace the other."""
        return self.significance > MIN_SIGNIFICANCE and self.effect > MIN_EFFECT


class Referee:
    """Compares readings on one patch. Each is solved once, and only when it is asked for."""

    def __init__(self, patch: Floats, sensor: Sensor, zero: float = 0.0, at_edges: bool = False) -> None:
        """Choose the squares to withhold.

        Args:
            patch: The recorded samples, (channels, rows, columns), with NaN for damage. The channels are averaged.
            sensor: Where they clip.
            zero: The intensity of a stored 0.
            at_edges: Withhold squares along the patch's edges, to compare boundaries, and not all over it.
        """
        # Where only some channels clipped, as in a saturated colour, their mean is neither a sample nor at white.
        is_clipped = patch >= sensor.white
        is_mixed = is_clipped.any(axis=0) & ~is_clipped.all(axis=0)
        self._grey = np.where(is_mixed, np.float32(np.nan), np.minimum(patch.mean(axis=0), sensor.white))[None]
        self._sensor, self._zero, size = sensor, zero, patch.shape[1:]
        corners = np.array(_along_edges(size) if at_edges else _all_over(size), np.intp).reshape(-1, 2, 1, 1)
        squares = corners[:, 0] + np.arange(SQUARE)[:, None], corners[:, 1] + np.arange(SQUARE)
        is_whole = np.isfinite(self._grey[0][squares]).all(axis=(1, 2))
        self._squares = squares[0][is_whole], squares[1][is_whole]
        self._errors: dict[Reading, Floats] = {}
        self._surveys: dict[tuple[int, bool], tuple[Kernel, Survey]] = {}

    @property
    def can_decide(self) -> bool:
        """False if the patch is too small to hold enough squares."""
        return len(self._squares[0]) >= MIN_SQUARES

    def best(self, literal: Reading, proposals: Sequence[Reading]) -> Reading:
        """Return the literal reading, unless a proposal clearly leads it; then the one that leads by most."""
        self._solve_ahead([literal, *proposals] if proposals else [])
        leads = {proposal: self.lead(proposal, literal) for proposal in proposals}
        clear = [proposal for proposal, lead in leads.items() if lead.is_clear]
        return max(clear, key=lambda proposal: leads[proposal].effect, default=literal)

    def first_ahead(self, literal: Reading, constraints: Sequence[Reading]) -> Reading:
        """Return the first proposal that leads the literal reading at all, or else that reading.

        This suits proposals that only take freedom from the solve, such as bounds, with the tightest first. A wrong one
        predicts worse, while a right one need not predict much better.
        """
        return next((proposal for proposal in constraints if self.lead(proposal, literal).effect > 0), literal)

    def lead(self, proposal: Reading, other: Reading) -> Lead:
        """Measure by how much the first reading predicts better than the second."""
        if not self.can_decide:
            return Lead(0.0, 0.0)
        self._solve_ahead([proposal, other])
        ours, theirs = self.prediction_error(proposal), self.prediction_error(other)
        floor = ERROR_FLOOR * np.median(np.minimum(ours, theirs)) + 1e-3 * min(ours.mean(), theirs.mean()) + 1e-30
        ratios = np.log((theirs + floor) / (ours + floor))
        significance = ratios.mean() / (ratios.std() + 1e-9) * len(ratios) ** 0.5
        return Lead(float(ratios.mean()), float(significance))

    def prediction_error(self, reading: Reading) -> Floats:
        """Solve without the squares, blur the result again, and compare it with them.

        Returns:
            The mean squared error in each square, (squares,), in the recorded intensities.
        """
        if reading not in self._errors:
            problem = self._problem(reading)
            plan, tile = METHOD.plan(problem, SOLVE), problem.tile_problem(whole(problem.size))
            recorded = tile.grid.y.copy()
            *_, last = METHOD.solve(METHOD.prepare(tile, plan), plan, True)
            predicted = (last.admm.ax + recorded - tile.grid.y)[0][self._squares]  # with the points of light put back
            predicted = to_srgb(predicted) if reading.decode_srgb else predicted
            gaps = predicted.clip(self._sensor.black, self._sensor.white) - self._grey[0][self._squares]
            self._errors[reading] = np.mean(np.square(gaps, dtype=float), axis=(1, 2))
        return self._errors[reading]

    def _solve_ahead(self, readings: Sequence[Reading]) -> None:
        """Solve for those readings that are new, two at a time."""
        if self.can_decide:
            each(self.prediction_error, [reading for reading in dict.fromkeys(readings) if reading not in self._errors])

    @cached_property
    def _shown(self) -> Observation:
        """The patch as the solver sees it, without the squares."""
        shown = self._grey.copy()
        shown[0][self._squares] = np.nan
        source = SampleSource(lambda window: shown[:, *window], 1, shown.shape[1:], self._sensor, zero=self._zero)
        return Observation(source, None, AS_OBSERVED, brief=True)

    def _problem(self, reading: Reading) -> Problem:
        """Build the problem of a reading, with the noise and content that the patch shows under it."""
        kernel = reading.kernel if reading.noise_kernel is None else reading.noise_kernel
        if (key := (id(kernel), reading.decode_srgb)) not in self._surveys:
            self._surveys[key] = kernel, survey([self._grey], kernel, self._sensor, reading.decode_srgb)
        measured = self._surveys[key][1]
        return Problem(
            self._shown,
            replace(measured, ceiling=reading.clipped_level),
            Uniform(reading.kernel),
            self._grey.shape[1:],
            content=content.shares(reading.likeness or measured.likeness),
            boundary=reading.boundary,
            has_ceiling=reading.has_ceiling,
        )


def _all_over(size: tuple[int, ...]) -> list[tuple[int, int]]:
    """The upper left corners of a lattice of squares, with every other row shifted by half a pitch."""
    tops = range(RIM, size[0] - SQUARE - RIM + 1, PITCH)
    return [
        (top, left)
        for number, top in enumerate(tops)
        for left in range(RIM + number % 2 * (PITCH // 2), size[1] - SQUARE - RIM + 1, PITCH)
    ]


def _along_edges(size: tuple[int, ...]) -> list[tuple[int, int]]:
    """The upper left corners of squares that touch the edges. Those on opposite edges do not face each other."""
    corners: list[tuple[int, int]] = []
    for start, row, column in ((RIM, 0, 0), (RIM + PITCH // 2, size[0] - SQUARE, size[1] - SQUARE)):
        corners += [(row, left) for left in range(start, size[1] - SQUARE - RIM, PITCH)]
        corners += [(top, column) for top in range(start, size[0] - SQUARE - RIM, PITCH)]
    return corners if min(size) > 2 * SQUARE else []
