"""What is known of a picture's blur. Each step takes such a record and returns a new one."""

from __future__ import annotations

from dataclasses import dataclass, replace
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


@dataclass(frozen=True)
class Psf:
    """A kernel that sums to 1, where it came from, and what the user should know.

    It is (rows, columns), with three channels last or a Z axis first, or a field.
    """

    kernel: Kernel
    notes: tuple[Message, ...] = ()
    warnings: tuple[Message, ...] = ()
    refined: bool = False  # from the image, so that it is no longer the one given
    measured: bool = False  # from the image, so that it needs no review
    blind: bool = False  # from the scene, with no point of light to go by: the judge may prefer the input
    stars: bool = False  # the picture is known to be a star field
    free_form: bool = False  # fitted to the image entry by entry, so that it matches it better than it deserves
    kernel_error: float = 0.0  # the least `Problem.kernel_error`, for a kernel that is known to be approximate
    linear: bool | None = None  # the light in which it fits
    pitch: float = 1.0  # pixels for each of the camera's, in a picture that was enlarged
    confidence: float | None = None  # that using it beats leaving the picture alone, if it is blind
    candidates: tuple[Candidate, ...] = ()
    blur_map: BlurMap | None = None
    mask: NDArray[np.uint8] | None = None  # the part that moved, if the rest is sharp; as `Frame.mask`
    coarse: tuple[int, Psf] | None = None  # the pitch at which a large photo is solved, and the record at that pitch

    @property
    def leaves_alone(self) -> bool:
        """Is the input to be handed back?"""
        return self.blind and self.kernel.size == 1

    def noted(self, note: Message, **changes: Any) -> Psf:
        """With one more note."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, note))), **changes)

    def warned(self, warning: Message, **changes: Any) -> Psf:
        """With one more warning."""
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, warning))), **changes)


def left_alone(reason: Message, advice: str = "", **known: Any) -> Psf:
    """The identity, under which the output is the input."""
    warning = Message(reason.code, f"{reason}, {messages.UNCHANGED} (the kernel is a single point){advice}")
    return replace(Psf(IDENTITY, warnings=(warning,), measured=True, blind=True, confidence=0.0), **known)
