"""Kernels: described, mended or estimated."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..frame import Frame
from ..settings import Settings
from ..spec import AUTO
from .clean import Prepared, clean, fit_to
from .models import make

__all__ = ["Prepared", "clean", "make", "prepare"]


def prepare(kernel: ArrayLike | str, frame: Frame, settings: Settings) -> Prepared:
    """The kernel that the solver gets for `frame`, from an array, a description or "auto"."""
    if not isinstance(kernel, str):
        prepared = clean(kernel, settings)
    elif kernel == AUTO:
        from .estimate import estimate

        prepared = estimate(frame, settings)
    else:
        prepared = Prepared(make(kernel))
    return fit_to(prepared, frame.colour.shape)
