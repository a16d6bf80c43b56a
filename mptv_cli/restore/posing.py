"""From a part of a frame to the problem that the solver gets."""

from __future__ import annotations

from dataclasses import replace

from ..errors import MptvError
from ..image.frame import Frame
from ..psf.clean import Kernel, Prepared
from ..psf.estimation.doubt import doubt
from ..psf.estimation.review import WORSE, review
from ..settings import Settings
from ..solver.core import field
from ..solver.methods.plan import BRIEF
from ..solver.observation.problem import Problem
from ..solver.observation.recording import Recording, Source, source_of
from ..solver.observation.sampling import Enlargement, Mosaic
from ..solver.observation.survey import survey
from ..solver.observation.volume import VolumeRecording, survey_volume
from ..system.progress import Progress
from . import parts
from .series import Series

GUARDED_LENGTH = 80  # pixels; the ripples of a longer kernel are too wide for the ringing guard
TEXTURE_FALL = 0.5  # power of the enlargement: edges keep their gradient, and slopes lose theirs


def pose(
    frame: Frame,
    part: parts.Part,
    settings: Settings,
    curve: str | None,
    prepared: Prepared,
    series: Series,
    progress: Progress,
) -> Problem:
    """Observe one part. What is learnt about the kernel goes into `prepared`."""
    source, kernel = source_of(frame, part.channels, curve), part.kernel
    shared = series.surveys.get(part.channel) if series.alike else None
    literal, varying = settings.method != "mptv", field.is_field(kernel)
    # A baseline with its λ given is an expert's run: the survey only informs the log, and nothing is reviewed.
    by_hand = literal and settings.lambda_ is not None
    brief = by_hand or varying or shared is not None or settings.effort < BRIEF
    if len(frame.size) == 3:
        stack = VolumeRecording(source, literal)
        problem = Problem(stack, survey_volume(stack), kernel, frame.size, aspect=series.aspect)
    elif settings.bayer not in (None, "none"):
        problem = _mosaic(source, kernel, settings, brief)
    else:
        recording = Recording(source, kernel, brief, literal)
        surveyed = field.local(kernel, frame.size, recording.windows[-1])
        if shared:
            found = shared
        elif by_hand or prepared.measured or not series.first:
            linear = bool(prepared.linear if settings.linear is None else settings.linear)
            found = survey(recording.patches, surveyed, recording.sensor, linear)
        else:
            fixed = varying or part.channel is not None  # one patch or one channel must not change the kernel
            reviewed = review(
                recording, surveyed, replace(settings, kernel_refine=False) if fixed else settings, prepared, progress
            )
            found, prepared.linear = reviewed.survey, reviewed.survey.linear
            if not fixed:
                kernel = prepared.kernel = reviewed.kernel
        if series.first:
            used = field.local(kernel, frame.size, recording.windows[-1])
            series.doubt = 0.0 if literal else max(prepared.doubt, doubt(recording, used, found, prepared.free_form))
            if prepared.free_form and series.doubt == 1 and max(used.shape) > GUARDED_LENGTH:
                prepared.warnings.append(f"the shake is long and its kernel fits poorly, so {WORSE}; compare the two")
        spare = varying or prepared.confidence is not None
        problem = Problem(recording, found, kernel, frame.size, doubt=series.doubt, spare=spare)
    series.surveys.setdefault(part.channel, problem.survey)
    problem = replace(problem, survey=shared or problem.survey)
    return _enlarged(problem, settings.scale) if settings.scale > 1 else problem


def _mosaic(source: Source, kernel: Kernel, settings: Settings, brief: bool) -> Problem:
    if source.channels > 1 or settings.scale > 1 or field.is_field(kernel):
        raise MptvError("a Bayer mosaic needs one channel and one kernel, and cannot be enlarged; try --bayer none")
    mosaic = Mosaic(pattern=str(settings.bayer))
    coarse = mosaic.coarse_kernel(kernel)
    recording = Recording(parts.mosaic_source(source, mosaic), coarse, brief, settings.method != "mptv")
    return Problem(recording, survey(recording.patches, coarse, recording.sensor), kernel, source.size, mosaic)


def _enlarged(problem: Problem, factor: int) -> Problem:
    """The problem on a finer grid, where each pixel has less to go by and gradients are gentler."""
    sampling, found = Enlargement(factor), problem.survey
    found = replace(
        found,
        noise=found.noise * factor,
        white_noise=found.white_noise * factor,
        block_error=found.block_error * factor,
        texture=found.texture / factor**TEXTURE_FALL,
    )
    size = tuple(factor * n for n in problem.size)
    return replace(problem, survey=found, kernel=sampling.fine_kernel(problem.kernel), size=size, sampling=sampling)
