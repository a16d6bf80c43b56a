"""The kernel of a frame that is too large to hold, estimated and judged on its richest part."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import KernelError
from ..image.frame import Frame
from ..image.patches import ranked_windows
from ..messages import Message
from ..psf.models.description import DEFOCUS
from ..psf.prepare import prepare
from ..psf.record import Origin, Psf
from ..settings import Settings
from ..system.progress import Progress
from .coarse import restore_coarsely
from .frame import restore_alone
from .options import Options, kernel_window

SIDE = 1200  # pixels


def _sample(frame: Frame, settings: Settings) -> Frame:
    window = kernel_window(frame, settings) or ranked_windows(frame.read, frame.size, SIDE)[-1]
    return frame.viewed(lambda array: np.asarray(array[window]))


def estimate(kernel: str, frame: Frame, settings: Settings, options: Options, progress: Progress) -> Psf:
    """One kernel for all of it. The judge, who cannot mend what is streamed, says beforehand whether it is used."""
    if kernel == DEFOCUS:
        raise KernelError("it needs the image in memory; raise --max-pixels and --max-memory, or use --kernel auto")
    part, plain = _sample(frame, settings), replace(settings, kernel_region=None, crop=None, scale=1)
    psf = prepare(kernel, part, plain, options.curve, progress, single=True)
    if psf.origin is Origin.BLIND and not psf.leaves_alone:
        own, held = Progress(progress.part(0.1)), Options(curve=options.curve)
        if psf.estimate.binning > 1:
            judged = restore_coarsely(part, psf, None, plain, held, own)[1]
        else:
            judged = restore_alone(part, psf, plain, held, own)[1]
        origin = Origin.BLIND if judged.leaves_alone else Origin.MEASURED
        psf = replace(judged, notes=psf.notes[:1], origin=origin).estimated(mask=None, binning=1)
    if psf.leaves_alone:
        return psf
    return psf.noted(Message("kernel_from_part", f"the kernel was estimated from {part.size[1]}x{part.size[0]} pixels"))
