"""The Python interface. Every way of running mptv goes through `deblur`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike, DTypeLike

from .image.frame import Frame
from .restore.frame import Wishes, restore
from .settings import choice, resolve
from .solver.result import Result, Round

__all__ = ["Result", "Round", "deblur"]


def deblur(
    image: ArrayLike,
    kernel: ArrayLike | str,
    *,
    ground_truth: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
    curve: str | None = None,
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
        curve: "srgb" or "linear", if the image's file says how it is encoded. It informs the automatic `linear`.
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
    curve = curve and choice("curve", curve, ("linear", "srgb"))
    wishes = Wishes(dtype, curve, keep_rounds, on_round or Wishes.on_round, on_progress or Wishes.on_progress)
    return restore(frame, kernel, truth, chosen, wishes)
