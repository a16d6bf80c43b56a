"""A finished frame before the judge, who may keep the input in places or throughout, or else warn."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..image.canvas import Canvas
from ..image.patches import ranked_windows
from ..image.window import Window, extent, whole
from ..messages import Message
from ..psf.evidence import judge, luma
from ..psf.evidence.network import CELL
from ..psf.record import DOUBTS, NOT_FOUND, TRY, UNCERTAIN, WORSE, Psf, left_alone

SIDE, AREA, MOST = (
    384,
    1e6,
    4,
)  # a given kernel is judged in squares of this side: one for each such area, so many at most
SMALLEST = 48  # pixels a side; the judge can say nothing of less
MIN_CONFIDENCE = 0.5  # confidence in the result of a given kernel, below which there is a warning
MIN_GAIN = 0.3  # decibels that an estimated blur must be expected to gain, for the picture to be changed at all
CAUSES = "the kernel may be wrong or too wide, or the image may have been resized since the kernel was measured"


def seen(canvas: Canvas, psf: Psf, window: Window) -> tuple[list[luma.Bytes], float]:
    """The input and the result in a window of the canvas as the judge sees them, and how much they were shrunk."""
    shrink = canvas.scale * judge.shrink_for(psf.kernel, psf.pitch)
    return luma.planes([canvas.read_input, canvas.read], window, shrink)[0], shrink


def warned(canvas: Canvas, psf: Psf) -> Psf:
    """The record of a kernel that the user chose, with a warning if its result is unlikely to be better."""
    size, shrink = extent(canvas.wanted), canvas.scale * judge.shrink_for(psf.kernel, psf.pitch)
    if (
        min(size) < SMALLEST * shrink
        or psf.kernel.size == 1
        or psf.stars
        or any(warning.code in DOUBTS for warning in psf.warnings)
    ):
        return psf
    count = min(math.ceil(math.prod(size) / shrink**2 / AREA), MOST)
    windows = ranked_windows(canvas.read, size, round(SIDE * shrink))[::-1][: 3 * count : 3]
    confidence = np.mean([judge.compare(*seen(canvas, psf, window)[0]).confidence() for window in windows])
    return psf.warned(Message("doubtful", f"{WORSE}: {CAUSES}")) if confidence < MIN_CONFIDENCE else psf


def chosen(canvas: Canvas, psf: Psf) -> tuple[Psf, bool]:
    """The record of an estimated blur, and whether the input was put back on the canvas where that is better."""
    planes, shrink = seen(canvas, psf, whole(extent(canvas.wanted)))
    verdict = judge.compare(*planes)
    lead = psf.candidates[0].score if psf.candidates and psf.kernel.ndim == 2 else None
    confidence, used = verdict.confidence(verdict.shares, lead), verdict.measures(verdict.shares)["used"]
    if shrink > canvas.scale * psf.pitch:  # shrinking hides small print that a kernel has ruined
        fine = judge.compare(
            *luma.planes([canvas.read_input, canvas.read], whole(extent(canvas.wanted)), canvas.scale * psf.pitch)[0]
        )
        confidence = min(confidence, fine.confidence(fine.shares))
    if confidence < judge.BELIEVABLE or verdict.decibels < MIN_GAIN or not verdict.shares.any():
        canvas.copy_input()
        return left_alone(NOT_FOUND, TRY, confidence=confidence, candidates=psf.candidates, blur_map=psf.blur_map), True
    psf = replace(psf, confidence=confidence)
    if confidence < judge.LIKELY:
        psf = psf.warned(UNCERTAIN)
    if used == 1:
        return psf, False
    canvas.blend_input(1 - verdict.shares, CELL * shrink)
    if (kept := np.mean(verdict.shares < 0.5)) >= 0.005:
        psf = psf.noted(
            Message(
                "partly_kept",
                f"in {kept:.0%} of the image the result seemed no better, so there it is mostly the input",
            )
        )
    return psf, True
