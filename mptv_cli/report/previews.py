"""The small pictures of the summary page: before and after, whole and in a crop at full size."""

from __future__ import annotations

import numpy as np
from PIL import Image

from ..image.frame import Frame
from ..image.levels import to_srgb
from ..image.patches import ranked_windows
from ..image.picture import Picture
from ..image.window import Window, whole
from .viewing import Array, shown_range, viewer

OVERVIEW, CROP = 720, 320  # pixels along the longer side
PART, PLANES = 1536, 48  # of a streamed image, so many pixels a side and planes are shown


def draw(before: Picture, after: Picture, corner: tuple[int, int], scale: int) -> tuple[dict[str, Image.Image], bool]:
    """The pictures by name, and whether they were brightened.

    The result starts at the input's `corner`, X and Y, and is `scale` times as fine.
    """
    size, lazy = after.pages[0].shape[:2], before.is_lazy or after.is_lazy
    middle = Frame(after.pages[len(after.pages) // 2]) if lazy else None
    shown = ranked_windows(middle.read, size, PART)[-1] if middle else whole(size)
    under = tuple(slice(n + s.start // scale, n - (-s.stop // scale)) for n, s in zip(corner[::-1], shown, strict=True))
    old, new = _projected(before, under), _projected(after, shown)
    old = old.repeat(scale, 0).repeat(scale, 1)[: new.shape[0], : new.shape[1]]
    result = Frame(new)
    crop = ranked_windows(result.read, result.size, CROP)[-1]
    # Deconvolution gathers a volume's light so much that one scale would not suit both.
    apart = len(after.pages) > 1 or old.dtype != new.dtype
    drawn: dict[str, Image.Image] = {}
    for name, picture, pixels in (("before", before, old), ("after", after, new)):
        view = viewer(pixels if apart else old)
        overview, detail = (_image(view(part), picture) for part in (pixels, pixels[crop]))
        overview.thumbnail((OVERVIEW, OVERVIEW), Image.Resampling.LANCZOS)
        drawn |= {name: overview, f"{name}_crop": detail}
    return drawn, shown_range(old) != (0, 1)


def _projected(picture: Picture, window: Window) -> Array:
    """The brightest value over the pages that are like the first."""
    first, spare = picture.pages[0], max(0, len(picture.pages) - PLANES) // 2 if picture.is_lazy else 0
    brightest = np.asarray(picture.pages[spare][window])
    for page in picture.pages[spare + 1 : len(picture.pages) - spare]:
        if page.shape == first.shape and page.dtype == first.dtype:
            brightest = np.fmax(brightest, np.asarray(page[window]))
    return brightest


def _image(values: Array, picture: Picture) -> Image.Image:
    """With the picture's colour profile, unless that describes linear light."""
    coded = to_srgb(values) if picture.curve == "linear" else values
    image = Image.fromarray(
        np.rint(255 * coded.clip(0, 1)).astype(np.uint8)[..., np.s_[:] if coded.shape[2] > 1 else 0]
    )
    image.info["icc_profile"] = None if picture.curve == "linear" else picture.icc
    return image
