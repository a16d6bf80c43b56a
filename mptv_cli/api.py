"""The Python interface. Every way of running mptv goes through `deblur`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import MptvError
from .image.canvas import Canvas
from .image.frame import Frame
from .image.window import Window
from .psf.prepare import prepare
from .settings import Settings, region, resolve
from .solver.core.grid import Sensor
from .solver.history import History
from .solver.result import Result, Round
from .solver.solve import Solver, Source
from .system import resources

__all__ = ["Result", "Round", "deblur"]

RUNTIME_BYTES = 0.2e9  # Python, NumPy and the compiled loops


def deblur(
    image: ArrayLike,
    kernel: ArrayLike | str,
    *,
    ground_truth: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    keep_rounds: bool = False,
    on_round: Callable[[Round], None] | None = None,
    on_progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> Result:
    """Find the sharp x behind `image` = `kernel` * x + noise, by minimising ½‖y − Ax‖² + Σ wᵢ‖(Dx)ᵢ‖.

    Args:
        image: (rows, columns), or with 1 to 4 channels last: grey, grey and alpha, RGB or RGBA. Any real type.
        kernel: What a point of light looks like, centred at `size // 2`, at any scale: (rows, columns), or
            with 3 channels last. Or a description such as "gaussian:1.6", or "auto" to estimate it.
        ground_truth: The sharp image, to have PSNR and SSIM in every round.
        dtype: The type of the result, by default the input's. Integers are clipped; floats are not.
        keep_rounds: Keep each round's image, active set and score in `Result.snapshots`.
        on_round: Called with each round's record.
        on_progress: Called, from any thread, with each share of the work as it ends. The shares sum to 1.
        **settings: `preset` and the fields of `mptv_cli.settings.Settings`, such as `strength=2` or
            `lambda_=1e-4`. A wrong name or value is refused. `format` and `bit_depth` concern files only.

    Raises:
        MptvError: A `ValueError` that says what is wrong with the input.

    Example:
        >>> import numpy as np
        >>> from scipy.signal import convolve2d
        >>> sharp = np.full((64, 64), 0.2)
        >>> sharp[20:40, 25:45] = 0.8
        >>> kernel = np.ones((1, 7)) / 7
        >>> result = deblur(convolve2d(sharp, kernel, "same", "symm"), kernel, ground_truth=sharp)
        >>> result.rounds[-1].psnr > 40
        True
    """
    chosen, frame = resolve(settings), Frame(image)
    truth = None if ground_truth is None else Frame(ground_truth, like=frame)
    if truth:
        frame.check_matches(truth)
    wanted = _region(frame, chosen)
    prepared = prepare(kernel, frame, chosen)
    canvas = Canvas(frame, wanted, dtype, chosen.linear)
    result = Result(canvas.image, prepared.kernel, chosen.as_dict(), warnings=prepared.warnings, notes=prepared.notes)
    result.missing = frame.levels.missing
    if result.missing:
        result.notes.append(f"{result.missing} NaN or infinite samples were left out of the fit and filled in")
    held = RUNTIME_BYTES + frame.array.nbytes + canvas.image.nbytes
    memory = chosen.max_memory * resources.GB - held if chosen.max_memory else resources.memory()

    parts = _parts(frame, prepared.kernel)
    for channel, channels, weights in parts:
        solver = Solver(_source(frame, channels, chosen.linear), weights, chosen, wanted, memory)
        result.warnings += [warning for warning in solver.warnings if warning not in result.warnings]
        for key, value in solver.estimates().items():
            (result.settings if key in result.settings else result.estimates)[key] = value
        history = History(wanted, truth, channels, chosen.linear, keep_rounds, clip=not frame.levels.counts)

        def record(entry: Round, history: History = history, channel: int | None = channel) -> None:
            result.rounds.append(replace(history.scored(entry), channel=channel))
            if on_round:
                on_round(result.rounds[-1])

        solver.run(
            chosen.threads or resources.cores(),
            canvas.writer(np.s_[:] if channel is None else channels),
            history.watch,
            record,
            lambda share: on_progress(share / len(parts)) if on_progress else None,
        )
        result.snapshots += history.snapshots
    result.clipped = canvas.clipped
    return result


def _region(frame: Frame, settings: Settings) -> Window:
    if settings.crop is None:
        return frame.whole
    (x, y, width, height), (rows, columns) = region(settings.crop), frame.size
    if x + width > columns or y + height > rows:
        raise MptvError(f"the crop {settings.crop} does not lie within the image; keep it inside {columns}x{rows}")
    return slice(y, y + height), slice(x, x + width)


def _parts(frame: Frame, kernel: NDArray[np.float64]) -> list[tuple[int | None, slice, NDArray[np.float64]]]:
    """The channels that are solved together, with their kernel: all at once, unless the kernel is coloured."""
    if kernel.ndim == 3:
        return [(c, slice(c, c + 1), kernel[..., c]) for c in range(3)]
    return [(None, slice(0, 1 if frame.is_grey() else 3), kernel)]


def _source(frame: Frame, channels: slice, linear: bool) -> Source:
    levels = frame.levels
    limits = levels.to_unit(np.array([levels.black, levels.white, levels.floor, levels.ceiling], np.float32), linear)
    count = channels.stop - channels.start
    return Source(lambda window: frame.read(window, channels, linear), count, frame.size, Sensor(*map(float, limits)))
