"""One frame from start to end: observe and solve each of its parts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from ..image.canvas import Canvas
from ..image.frame import Frame
from ..psf.clean import Prepared
from ..settings import Settings, region
from ..solver.history import History
from ..solver.result import Result, Round
from ..solver.solve import Solver
from ..system import resources
from ..system.progress import Progress
from . import parts
from .posing import pose
from .series import Series

RUNTIME_BYTES = 0.2e9  # Python, NumPy and the compiled loops


@dataclass(frozen=True)
class Wishes:
    """What the caller of `deblur` asks for beside the settings."""

    dtype: DTypeLike | None = None
    curve: str | None = None
    gain: float | None = None  # see `Canvas`
    keep_rounds: bool = False
    keep_all: bool = True  # else only the first page's rounds are kept
    on_round: Callable[[Round], None] = lambda entry: None
    on_progress: Callable[[float], None] = lambda share: None


def restore(
    frame: Frame,
    prepared: Prepared,
    truth: Frame | None,
    settings: Settings,
    wishes: Wishes,
    series: Series,
    progress: Progress,
) -> Result:
    """Deblur one frame. `series` carries what the frames of a stack share."""
    if truth:
        frame.check_matches(truth, settings.scale)
    wanted = frame.window(region(settings.crop), "crop") if settings.crop else frame.whole
    wanted = tuple(slice(settings.scale * span.start, settings.scale * span.stop) for span in wanted)
    series.admit(frame, truth)
    canvas = Canvas(frame, wanted, wishes.dtype, settings.scale, wishes.gain)
    result = Result(canvas.image, prepared.kernel, settings.as_dict())
    result.missing = frame.levels.missing
    if result.missing:
        result.notes.append(f"{result.missing} NaN or infinite samples were left out of the fit and filled in")
    held = RUNTIME_BYTES + frame.array.nbytes + canvas.image.nbytes
    memory = settings.max_memory * resources.GB - held if settings.max_memory else resources.memory()

    each = parts.split(frame, prepared.kernel)
    for number, part in enumerate(each):
        problem = pose(frame, part, settings, wishes.curve, prepared, series, progress)
        solver = Solver(problem, settings, wanted, memory)
        for key, value in solver.estimates().items():
            (result.settings if key in result.settings else result.estimates)[key] = value
        history = History(wanted, truth, part.channels, wishes.keep_rounds, clip=not frame.levels.counts)

        def record(entry: Round, history: History = history, channel: int | None = part.channel) -> None:
            result.rounds.append(replace(history.scored(entry), channel=channel))
            wishes.on_round(result.rounds[-1])

        solver.run(
            settings.threads or resources.cores(),
            canvas.writer(np.s_[:] if part.channel is None else part.channels, problem.survey.contrast),
            history.watch,
            record,
            progress.part(1 / (len(each) - number)),
        )
        result.snapshots += history.snapshots
        if count := solver.damage["specks"]:
            result.notes.append(f"{count} speck(s), such as hot pixels or dust, were left out of the fit and filled in")
        if count := solver.damage["kept"]:
            result.notes.append(f"{count} pixels of borders or captions were left as they are")
    result.kernel, result.refined, result.clipped = prepared.kernel, prepared.refined, canvas.clipped
    result.confidence, result.candidates = prepared.confidence, prepared.candidates
    result.warnings, result.notes = (
        list(dict.fromkeys(prepared.warnings)),
        list(dict.fromkeys(prepared.notes + result.notes)),
    )
    return result
