"""What a method hands back after each round, and the record that is made of it."""

from __future__ import annotations

from dataclasses import dataclass

from .admm import Admm
from .compiled import Floats, Mask


@dataclass(frozen=True)
class Step:
    """A method's state after a round. It is valid until the method is resumed."""

    stage: str
    admm: Admm
    active: Mask
    score: Floats
    inner: int
    inner_stop: str = "limit"
    stop: str | None = None  # why the stage ends here, if it does


@dataclass(frozen=True)
class Round:
    """One line of the log, for the whole image. Intensities are in [0, 1]."""

    iteration: int
    stage: str  # pursuit, detail, ringing or tv
    psi: float  # ‖y − Ax‖² + λ TV(x)
    activated: int  # gradients that joined the active set this round
    released: int  # gradients that left it
    active: int
    inner: int  # ADMM iterations this round
    inner_stop: str
    residual: float  # ‖y − Ax‖
    seconds: float  # spent on this round, summed over tiles
    stop: str | None
    psnr: float | None = None
    ssim: float | None = None
    channel: int | None = None  # set when a coloured kernel has the channels solved one by one
