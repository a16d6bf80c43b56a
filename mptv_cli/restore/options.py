"""What a caller asks for beside the settings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import DTypeLike

from ..image.canvas import Canvas
from ..image.frame import Frame
from ..settings import Settings, region
from ..solver.result import Round


@dataclass(frozen=True)
class Options:
    """The output's type, and what is reported on the way."""

    dtype: DTypeLike | None = None
    curve: str | None = None
    gain: float | None = None  # see `Canvas`
    keep_rounds: bool = False
    keep_all: bool = True  # else only the first page's rounds are kept
    on_round: Callable[[Round], None] = lambda entry: None
    on_progress: Callable[[float], None] = lambda share: None

    def canvas(self, frame: Frame, settings: Settings) -> Canvas:
        """An empty output for a frame."""
        wanted = frame.window(region(settings.crop), "crop") if settings.crop else frame.whole
        wanted = tuple(slice(settings.scale * span.start, settings.scale * span.stop) for span in wanted)
        return Canvas(frame, wanted, self.dtype, settings.scale, self.gain)
