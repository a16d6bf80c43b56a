"""From what the user gave as a kernel to what the solver gets."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ..image.frame import Frame
from ..settings import Settings
from ..system.progress import Progress, no_tick
from .given.clean import clean, fit_to
from .models.description import AUTO, DEFOCUS, STARS
from .models.shapes import kernel_of
from .record import Psf


def prepare(
    kernel: ArrayLike | str,
    frame: Frame,
    settings: Settings,
    curve: str | None = None,
    progress: Progress | None = None,
    single: bool = False,
) -> Psf:
    """The kernel for `frame`, from an array, a description, or the name of an estimate. `single` forbids a field."""
    progress = progress or Progress(no_tick)
    if not isinstance(kernel, str):
        psf = clean(kernel, settings)
    elif kernel == AUTO:
        from .blind import auto

        psf = auto.estimate(frame, settings, curve, progress, single)
    elif kernel == DEFOCUS:
        from .blind import defocus

        psf = defocus.estimate(frame, settings, curve, progress)
    elif kernel == STARS:
        from .measured import stars

        psf = stars.estimate(frame, settings, single)
    else:
        psf = Psf(kernel_of(kernel))
    return fit_to(psf, frame.colour.shape)
