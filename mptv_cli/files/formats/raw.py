"""Camera raw files, developed by LibRaw to linear light."""

from __future__ import annotations

from pathlib import Path

from ...errors import require
from ...image.picture import Picture, check_size

LINEAR = (b"gAMA", (100_000).to_bytes(4))  # tells a viewer of the PNG that it has no curve


def read(path: Path, max_pixels: int) -> Picture:
    """Upright, demosaiced, in sRGB's primaries at the camera's white balance, and not brightened."""
    rawpy = require("rawpy", "camera raw", "rawpy", "raw")
    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        check_size((raw.sizes.height, raw.sizes.width), max_pixels)
        pixels = raw.postprocess(gamma=(1, 1), no_auto_bright=True, output_bps=16, use_camera_wb=True)
    picture = Picture(
        [pixels[..., 0] if pixels.shape[2] == 1 else pixels], "raw", curve="linear", colour_chunks=[LINEAR]
    )
    picture.lost.append("camera's metadata")
    picture.notes.append("the raw data was developed to linear light, at the camera's white balance")
    return picture
