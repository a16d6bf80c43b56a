"""The manual's pictures. `python -m benchmarks.figure`, after `make demo` and with Chromium on the PATH."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from playwright.sync_api import sync_playwright

from mptv_cli import deblur
from mptv_cli.files import images

ROOT = Path(__file__).parent.parent
HEIGHT, GAP = 240, 6


def sample(name):
    return images.read(ROOT / "sample_data" / name)


def save(name, panels):
    colour = (np.atleast_3d(panel) * np.ones(3, np.uint8) for panel in panels)
    spaced = [np.pad(panel, [(0, 0), (0, GAP), (0, 0)], constant_values=255) for panel in colour]
    iio.imwrite(ROOT / "docs/pictures" / name, np.hstack(spaced)[:, :-GAP])


def stretched(counts, ground, top):
    return np.uint8(255 * np.sqrt(np.clip((counts - ground) / (top - ground), 0, 1)))


def photos():
    parts = {"photo/blurred.png": np.s_[:HEIGHT, 90:330], "focus/blurred.jpg": np.s_[40 : 40 + HEIGHT, 110:350]}
    cases = [(sample(name).pages[0], part) for name, part in parts.items()]
    save("before-after.png", [each[part] for image, part in cases for each in (image, deblur(image, "auto").image)])


def burst():
    frames = [sample(f"burst/frame{number}.jpg").pages[0] for number in range(1, 6)]
    save("burst.png", [*frames[:2], deblur(frames, "auto", burst=True).image])


def stack():
    counts = sample("stack/threads.tif").as_array()
    volumes = counts, deblur(counts, "widefield:1.4,520", axes="ZYX", voxel="0.2,0.07").image
    views = [np.vstack([each.max(axis=0).repeat(2, 0), each.max(axis=1).repeat(6, 0)]).repeat(2, 1) for each in volumes]
    save("stack.png", [stretched(view, 100, np.quantile(view, 0.998)) for view in views])


def stars():
    skies = [sample(f"stars/{name}.fits").pages[0] for name in ("field", "galaxy")]
    save("stars.png", [stretched(each, 150, 6000) for sky in skies for each in (sky, deblur(sky, "stars").image)])


def page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 960, "height": 680})
        tab.goto((ROOT / "out/folder/index.html").absolute().as_uri(), wait_until="networkidle")
        tab.get_by_label("deblurred").check()
        tab.wait_for_timeout(1000)
        tab.screenshot(path=ROOT / "docs/pictures/page.png")


if __name__ == "__main__":
    for draw in (photos, burst, stack, stars, page):
        draw()
