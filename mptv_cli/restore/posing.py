"""From a part of a frame to the problem that the solver gets."""

from __future__ import annotations

from dataclasses import replace

from ..errors import MptvError
from ..image.frame import Frame
from ..psf.clean import Prepared
from ..psf.estimation.review import review
from ..settings import Settings
from ..solver.methods.plan import BRIEF
from ..solver.observation.problem import Problem
from ..solver.observation.recording import Recording, source_of
from ..solver.observation.sampling import Mosaic
from ..solver.observation.survey import survey
from ..system.progress import Progress, no_tick
from . import parts


def pose(
    frame: Frame,
    part: parts.Part,
    settings: Settings,
    curve: str | None,
    prepared: Prepared,
    progress: Progress | None = None,
    alone: bool = True,
) -> Problem:
    """Observe one part. What is learnt about the kernel goes into `prepared`, which changes only if it is `alone`."""
    source, kernel = source_of(frame, part.channels, curve), part.kernel
    literal = settings.method != "mptv"
    # A baseline with its λ given is an expert's run: the survey only informs the log, and nothing is reviewed.
    by_hand = literal and settings.lambda_ is not None
    brief = by_hand or settings.effort < BRIEF
    if settings.bayer not in (None, "none"):
        if frame.colour.shape[2] > 1:
            raise MptvError("a Bayer mosaic has one channel, but this image has three; drop --bayer")
        mosaic = Mosaic(pattern=str(settings.bayer))
        coarse = mosaic.coarse_kernel(kernel)
        recording = Recording(parts.mosaic_source(source, mosaic), coarse, brief, literal)
        return Problem(recording, survey(recording.patches, coarse, recording.sensor), kernel, frame.size, mosaic)
    recording = Recording(source, kernel, brief, literal)
    if by_hand or prepared.confidence is not None:
        linear = bool(prepared.linear if settings.linear is None else settings.linear)
        found = survey(recording.patches, kernel, recording.sensor, linear)
        return Problem(recording, found, kernel, frame.size, spare=prepared.confidence is not None)
    reviewed = review(
        recording,
        kernel,
        settings if alone else replace(settings, kernel_refine=False),
        prepared,
        progress or Progress(no_tick),
    )
    prepared.kernel = reviewed.kernel if alone else prepared.kernel
    return Problem(recording, reviewed.survey, reviewed.kernel, frame.size)
