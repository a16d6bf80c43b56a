"""From what the user gave as a kernel to what the solver gets."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..image.frame import Frame
from ..settings import Settings
from ..system.progress import Progress, no_tick
from .clean import Prepared, clean, fit_to
from .description import AUTO, DEFOCUS, STARS
from .models import make


def prepare(
    kernel: ArrayLike | str,
    frame: Frame,
    settings: Settings,
    curve: str | None = None,
    progress: Progress | None = None,
    single: bool = False,
) -> Prepared:
    """The kernel for `frame`, from an array, a description, or the name of an estimate. `single` forbids a field."""
    progress = progress or Progress(no_tick)
    if not isinstance(kernel, str):
        prepared = clean(kernel, settings)
    elif kernel == AUTO:
        from .estimation import auto

        prepared = auto.estimate(frame, settings, curve, progress, single)
    elif kernel == DEFOCUS:
        from .estimation import defocus

        prepared = defocus.estimate(frame, settings, curve, progress)
    elif kernel == STARS:
        from .estimation import stars

        prepared = stars.estimate(frame, settings, single)
    else:
        prepared = Prepared(make(kernel))
    return fit_to(prepared, frame.colour.shape)
