"""One frame, once all is decided: solve each of its parts, and put the result before the judge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..image.canvas import Canvas
from ..image.frame import Frame
from ..psf.record import WORSE, Psf
from ..settings import Settings
from ..solver.history import History
from ..solver.result import Result, Round
from ..solver.solve import Solver
from ..system import resources
from ..system.progress import Progress
from . import unchanged, verdict
from .decision import Decision
from .options import Options

UNEXPLAINED = 1.0  # a volume's misfit; the right PSF leaves less than the noise, some of which it has fitted
RUNTIME_BYTES = 0.2e9  # Python, NumPy and the compiled loops


def restore(
    frame: Frame, decision: Decision, truth: Frame | None, settings: Settings, options: Options, progress: Progress
) -> tuple[Result, Psf]:
    """The result, and the record of its kernel with what the judge said."""
    canvas = options.canvas(frame, settings)
    if decision.psf.stars and settings.content == "auto":
        settings = replace(settings, content="stars")
    result, psf = solve(canvas, decision, truth, settings, options, progress), decision.psf
    if psf.blind:
        psf, changed = verdict.chosen(canvas, psf)
        if changed:
            last = result.rounds[-1]
            entry = replace(last, iteration=last.iteration + 1, stage="judge", activated=0, released=0, inner=0)
            unchanged.close(result, canvas, truth, replace(entry, seconds=0.0, stop="done", channel=None), options)
    elif result.estimates.get("misfit", 0) > UNEXPLAINED:
        psf = psf.warned(f"the PSF does not explain the stack, so {WORSE}; check the PSF and the voxel size")
    elif len(frame.size) == 2 and settings.method == "mptv" and not frame.mosaic:
        psf = verdict.warned(canvas, psf)
    result.clipped = 0 if psf.leaves_alone else canvas.clipped
    return result, psf


def solve(
    canvas: Canvas, decision: Decision, truth: Frame | None, settings: Settings, options: Options, progress: Progress
) -> Result:
    """Fill the canvas."""
    frame, result = canvas.frame, Result(canvas.image, decision.psf.kernel, settings.as_dict())
    result.missing = frame.levels.missing
    if result.missing:
        result.notes.append(f"{result.missing} NaN or infinite samples were left out of the fit and filled in")
    held = RUNTIME_BYTES + frame.array.nbytes + canvas.image.nbytes
    memory = settings.max_memory * resources.GB - held if settings.max_memory else resources.memory()
    for number, (part, problem) in enumerate(decision.problems):
        solver = Solver(problem, settings, canvas.wanted, memory)
        for key, value in solver.estimates().items():
            (result.settings if key in result.settings else result.estimates)[key] = value
        history = History(canvas.wanted, truth, part.channels, options.keep_rounds, clip=not frame.levels.counts)

        def record(entry: Round, history: History = history, channel: int | None = part.channel) -> None:
            result.rounds.append(replace(history.scored(entry), channel=channel))
            options.on_round(result.rounds[-1])

        solver.run(
            settings.threads or resources.cores(),
            canvas.writer(np.s_[:] if part.channel is None else part.channels, problem.survey.contrast),
            history.watch,
            record,
            progress.part(1 / (len(decision.problems) - number)),
        )
        result.snapshots += history.snapshots
        if solver.misfits:
            result.estimates["misfit"] = float(np.mean(solver.misfits)) ** 0.5
        if count := solver.damage["specks"]:
            result.notes.append(f"{count} speck(s), such as hot pixels or dust, were left out of the fit and filled in")
        if count := solver.damage["kept"]:
            result.notes.append(f"{count} pixels of borders or captions were left as they are")
    return result
