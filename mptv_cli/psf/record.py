"""`Psf`, the frozen record of a kernel and of what is known about it. Each step returns a changed copy."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import messages
from ..messages import Message
from ..solver.result import BlurMap, Candidate
from .kernels import IDENTITY, Kernel

WORSE = "the result may be worse than the input"
# Codes of warnings that already say so of a given kernel. After one of them the result is not scored by the judge.
WORSE_CODES = ("compressed", "kernel_too_wide", "kernel_coarse")
UNCERTAIN = Message(
    "uncertain",
    f"the estimate is uncertain, so {WORSE}; if it is, try --kernel-region on a part with clear edges, "
    "or describe the blur, such as disk:5",
)
# Two reasons for `left_alone`, and the advice that goes with the second.
SHARP = Message(messages.SHARP, "the image looks sharp already")
NOT_FOUND = Message(messages.NOT_FOUND, "the image shows no blur that could be estimated reliably")
NOT_FOUND_ADVICE = (
    "; if it is blurred, try --kernel-region on a part with clear edges, "
    "or describe the blur, such as disk:5 or motion:15,45"
)


class Origin(Enum):
    """Where a kernel came from."""

    GIVEN = auto()  # from the user, as an array or a description
    REFINED = auto()  # from the user, and then improved by a fit to the image
    MEASURED = auto()  # from stars, beads or a burst, or estimated and assessed already; it is not checked again
    BLIND = auto()  # estimated from the scene alone; the input is blended back in where the judge scores it higher


@dataclass(frozen=True)
class Estimate:
    """The by-products of estimating a kernel from the image. A given kernel has the defaults."""

    confidence: float | None = None  # the probability that the result is closer to the scene than the input is
    candidates: tuple[Candidate, ...] = ()  # the kernels that were considered, best first
    blur_map: BlurMap | None = None  # the width and direction of the blur in each cell of the image
    mask: NDArray[np.uint8] | None = None  # the part that moved, if the rest is sharp; in the form of `Frame.mask`
    enlargement: float = 1.0  # the factor by which the image was enlarged after the camera recorded it
    binning: int = 1  # a large photo is solved this many times smaller; the three fields above refer to that copy
    binned_kernel: Kernel | None = None  # the kernel of that smaller copy
    max_confidence: float = 1.0  # a limit on `confidence`; below 1 for an image that is unfamiliar or nearly sharp


@dataclass(frozen=True)
class Psf:
    """A kernel that sums to 1, with its origin and the notes and warnings about it.

    `kernels` lists the shapes that the array can have. `solver.core.blur.blurs_of` turns it into the solver's blur.
    """

    kernel: Kernel
    origin: Origin = Origin.GIVEN
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()
    # True if the kernel applies after the samples are decoded from sRGB to linear light, False if it applies to the
    # stored values, and None if the tone curve is still to be decided.
    decode_srgb: bool | None = None
    stars: bool = False  # the image is known to be a star field
    kernel_error: float = 0.0  # from 0 to 1; a lower limit on `Problem.kernel_error`, for an approximate kernel
    readings: tuple[Psf, ...] = ()  # the ways to read the kernel's file, the literal one first, if there are several
    is_tagged_srgb: bool = False  # that file says that it is encoded as sRGB
    estimate: Estimate = Estimate()

    @property
    def keeps_input(self) -> bool:
        """True if the estimate found no blur to undo, so that the output is to be a copy of the input."""
        return self.origin is Origin.BLIND and self.kernel.size == 1

    def noted(self, note: Message, **changes: Any) -> Psf:
        """Return a copy with a note added, unless it is there already, and with the fields in `changes` set."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, note))), **changes)

    def warned(self, warning: Message, **changes: Any) -> Psf:
        """Return a copy with a warning added, unless it is there already, and with the fields in `changes` set."""
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, warning))), **changes)

    def estimated(self, **changes: Any) -> Psf:
        """Return a copy in which the fields of `estimate` that are named in `changes` are set."""
        return replace(self, estimate=replace(self.estimate, **changes))


def left_alone(reason: Message, advice: str = "", confidence: float = 0.0) -> Psf:
    """Make the record for an image that is not to be deblurred.

    Args:
        reason: Why not. It gives the warning its code and the start of its text.
        advice: Text to append to the warning, with its leading punctuation, such as `NOT_FOUND_ADVICE`.
        confidence: The probability that deblurring would have improved the image.

    Returns:
        A record with the identity kernel and one warning, whose `keeps_input` is True.
    """
    warning = Message(reason.code, f"{reason}, {messages.UNCHANGED} (the kernel is a single point){advice}")
    return Psf(IDENTITY, Origin.BLIND, warnings=(warning,), estimate=Estimate(confidence))
