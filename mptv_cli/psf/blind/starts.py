"""Rough kernels to refine. The problem has many local minima, and no single start avoids them all."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ..evidence.pyramid import STEP
from ..kernels import Kernel, trim, zoomed
from ..measured import streaks
from . import shake, two_tone
from .view import View


def _shake(descent: shake.Descent, view: View) -> Kernel:
    kernel, level = shake.descend(view.pyramid, descent, view.longest)
    return zoomed(kernel, STEP**level)


def _text(view: View) -> Kernel:
    kernel, level = two_tone.descend(view.pyramid, view.may_be_encoded, view.longest)
    return zoomed(kernel, STEP**level)


def _streak(view: View) -> Kernel | None:
    """The trail that a small lamp drew, which is a picture of the kernel; None if there is none."""
    if not view.may_be_encoded or view.longest:
        return None
    found = streaks.find(view.pyramid.whole(view.spectrum_level).mean(axis=0))
    return None if found is None else trim(zoomed(found, STEP**view.spectrum_level))


STARTS: dict[str, Callable[[View], Kernel | None]] = {
    "short shake": partial(_shake, shake.SHORT),
    "long shake": partial(_shake, shake.LONG),
    "text": _text,
    "streak": _streak,
}
