"""The README's pictures. `python -m benchmarks.figure`"""

from pathlib import Path

import imageio.v3 as iio
import numpy as np

from mptv_cli import deblur
from mptv_cli.files import images

ROOT = Path(__file__).parent.parent
HEIGHT, GAP = 240, 6


def sample(name):
    return images.read(ROOT / "sample_data" / name)


def save(name, panels):
    colour = (np.atleast_3d(panel) * np.ones(3, np.uint8) for panel in panels)
    spaced = [np.pad(panel, [(0, 0), (0, GAP), (0, 0)], constant_values=255) for panel in colour]
    iio.imwrite(ROOT / "docs" / name, np.hstack(spaced)[:, :-GAP])


def stretched(counts, ground, top):
    return np.uint8(255 * np.sqrt(np.clip((counts - ground) / (top - ground), 0, 1)))


def main():
    parts = {"photo/blurred.png": np.s_[:HEIGHT, 90:330], "focus/blurred.jpg": np.s_[40 : 40 + HEIGHT, 110:350]}
    photos = [(sample(name).pages[0], part) for name, part in parts.items()]
    save(
        "before-after.png",
        [each[part] for image, part in photos for each in (image, deblur(image, "auto").image)],
    )
    stack, sky = sample("stack/threads.tif").as_array(), sample("stars/field.fits").pages[0]
    volumes = stack, deblur(stack, "widefield:1.4,520", axes="ZYX", voxel="0.2,0.07").image
    views = [
        np.vstack([each.max(axis=0).repeat(2, 0), each.max(axis=1).repeat(3, 0)])[:HEIGHT].repeat(2, 1)
        for each in volumes
    ]
    panels = [stretched(view, 100, np.quantile(view, 0.998)) for view in views]
    save(
        "instruments.png",
        panels + [stretched(each[:HEIGHT, :HEIGHT], 150, 6000) for each in (sky, deblur(sky, "stars").image)],
    )


if __name__ == "__main__":
    main()
