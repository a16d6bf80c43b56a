"""NumPy's own format."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...image.picture import Picture, check_size, from_array
from ...messages import Message

MOST_CHANNELS = 4


def read(path: Path, max_pixels: int) -> Picture:
    """A last axis of up to four, after two others, holds channels; any axes before a page make a stack."""
    mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    has_channels = mapped.ndim > 2 and mapped.shape[-1] <= MOST_CHANNELS
    check_size(mapped.shape[:-1] if has_channels else mapped.shape, max_pixels)
    return replace(from_array(np.load(path, allow_pickle=False), 3 if has_channels else 2), bottom_up=None)


def write(picture: Picture, file: BinaryIO, kind: str) -> list[Message]:
    """Write all pages as one array."""
    np.save(file, picture.as_array())
    return []
