"""What is known of a picture's blur. Each step takes such a record and returns a new one."""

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
# The codes of the warnings that say so of a given kernel, after which the judge has nothing to add.
DOUBTS = ("compressed", "kernel_too_wide", "kernel_coarse")
UNCERTAIN = Message("uncertain", f"the estimate is uncertain, so {WORSE}; compare the two")
SHARP = Message(messages.SHARP, "the image looks sharp already")
NOT_FOUND = Message(messages.NOT_FOUND, "no blur was found that is believable")
TRY = (
    "; if it is blurred, try --kernel-region on a part with clear edges, "
    "or describe the blur, such as disk:5 or motion:15,45"
)


class Origin(Enum):
    """Where a kernel came from."""

    GIVEN = auto()
    REFINED = auto()  # from a given one, with the image
    MEASURED = auto()  # in the image, so that it needs no review
    BLIND = auto()  # from the scene, with no point of light to go by: the judge may prefer the input


@dataclass(frozen=True)
class Estimate:
    """What a blind estimate found beside the kernel."""

    confidence: float | None = None  # that using the kernel beats leaving the picture alone
    candidates: tuple[Candidate, ...] = ()  # best first
    blur_map: BlurMap | None = None
    mask: NDArray[np.uint8] | None = None  # the part that moved, if the rest is sharp; as `Frame.mask`
    enlargement: float = 1.0  # pixels for each of the camera's, in a picture that was enlarged
    binning: int = 1  # a large photo is solved so many times smaller, which is the scale of the three fields above
    binned_kernel: Kernel | None = None
    most_confidence: float = 1.0  # less for a picture that only just passed for blurred


@dataclass(frozen=True)
class Psf:
    """A kernel that sums to 1, where it came from, and what the user should know.

    The array is as `Result.kernel` has it, and `solver.core.blur.blurs_of` makes the solver's blur of it.
    """

    kernel: Kernel
    origin: Origin = Origin.GIVEN
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()
    linear: bool | None = None  # it acts on linear light, and not on the encoded values
    stars: bool = False  # the picture is known to be a star field
    kernel_error: float = 0.0  # the least `Problem.kernel_error`, for a kernel that is known to be approximate
    estimate: Estimate = Estimate()

    @property
    def leaves_alone(self) -> bool:
        """Is the input to be handed back?"""
        return self.origin is Origin.BLIND and self.kernel.size == 1

    def noted(self, note: Message, **changes: Any) -> Psf:
        """With one more note."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, note))), **changes)

    def warned(self, warning: Message, **changes: Any) -> Psf:
        """With one more warning."""
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, warning))), **changes)

    def estimated(self, **changes: Any) -> Psf:
        """With other fields of its `estimate`."""
        return replace(self, estimate=replace(self.estimate, **changes))


def left_alone(reason: Message, advice: str = "", confidence: float = 0.0) -> Psf:
    """The identity, under which the output is the input."""
    warning = Message(reason.code, f"{reason}, {messages.UNCHANGED} (the kernel is a single point){advice}")
    return Psf(IDENTITY, Origin.BLIND, warnings=(warning,), estimate=Estimate(confidence))
