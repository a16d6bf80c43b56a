"""The README's picture. `python -m benchmarks.figure`"""

from pathlib import Path

import imageio.v3 as iio
import numpy as np

from mptv_cli import deblur

ROOT = Path(__file__).parent.parent
HEIGHT, WIDTHS, GAP = 230, {"photo": np.s_[70:340], "text": np.s_[:190]}, 6


def main():
    panels = []
    for name, columns in WIDTHS.items():
        blurred, kernel = (iio.imread(ROOT / "sample_data" / name / f"{part}.png") for part in ("blurred", "kernel"))
        for image in (blurred, deblur(blurred, kernel).image):
            panel = np.atleast_3d(image)[:HEIGHT, columns] * np.ones(3, np.uint8)
            panels.append(np.pad(panel, [(0, 0), (0, GAP), (0, 0)], constant_values=255))
    iio.imwrite(ROOT / "docs" / "before-after.png", np.hstack(panels)[:, :-GAP])


if __name__ == "__main__":
    main()
