"""Before and after on the summary page: what a browser shows, and the line between the two."""

import shutil
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from playwright.sync_api import expect
from summary_pages import browser as browser
from summary_pages import card, opened, rows
from summary_pages import folder as folder
from summary_pages import tab as tab

from mptv_cli.files import images
from mptv_cli.files.formats import colour
from mptv_cli.image.picture import Picture
from mptv_cli.report import previews
from sample_data import make

QUICK = "-k k.npy --preset fast --output-dir site --summary site/page.html"


def comparison(tab, title):
    """The card, with its comparison at full size opened."""
    found = card(tab, title)
    found.get_by_text("Compare at full size").click()
    return found


def halves(tab, title):
    """Screenshots of all of before and all of after, in grey, without the first and last columns under the line."""
    found = comparison(tab, title)
    for image in found.locator(".window img").all():  # they get their sources only after the click has been handled
        expect(image).not_to_have_js_property("naturalWidth", 0)
    found.locator(".window img").evaluate_all("images => Promise.all(images.map((image) => image.decode()))")
    shots = []
    for key in ("End", "Home"):
        found.locator(".full input").press(key)
        box = found.locator(".window .pair").evaluate(
            """pair => {
                pair.scrollIntoView({block: "center"});
                // Start on a whole pixel, or the browser shades the first row.
                const {style} = pair.closest(".window"), {top} = pair.getBoundingClientRect();
                style.position = "relative";
                style.top = `${(parseFloat(style.top) || 0) + Math.round(top) - top}px`;
                const {x, y, width, height} = pair.getBoundingClientRect();
                return {x: Math.round(x), y: Math.round(y), width, height};
            }"""
        )
        shots.append(iio.imread(tab.screenshot(clip=box), mode="L")[:, 4:-4].astype(float))
    return shots


def assert_shows(shot, expected):
    expected = np.asarray(expected, float)[:, 4:-4]
    assert shot.shape == expected.shape and shot.std() > 20
    assert np.corrcoef(shot.ravel(), expected.ravel())[0, 1] > 0.99


def test_both_halves_are_upright_and_visible_whatever_the_file(mptv, files, tab):
    Path("in").mkdir()
    photo, upright = Image.open("a.png"), {}
    turns = {1: np.array, 2: np.fliplr, 3: np.flip, 5: np.transpose, 6: partial(np.rot90, k=-1), 8: np.rot90}  # EXIF's
    for name, orientation in {"a.webp": 6, "b.webp": 3, "c.png": 2, "d.jpg": 8, "e.tif": 5, "f.png": 1}.items():
        exif = Image.Exif()
        exif[274] = orientation
        photo.save(f"in/{name}", exif=exif, quality=98)
        upright[name] = turns[orientation](np.asarray(photo))
    iio.imwrite("in/dim.png", make.stored(0.02 * files.blurred, np.uint16))
    iio.imwrite("in/narrow.png", np.asarray(photo)[:, 40:70])
    tifffile.imwrite("in/counts.tif", (900 * files.blurred).astype(np.float32))
    tifffile.imwrite("in/tiff_inside.png", np.asarray(photo))
    upright |= dict.fromkeys(("dim.png", "counts.tif", "tiff_inside.png"), photo)
    upright["narrow.png"] = iio.imread("in/narrow.png")
    assert mptv(f"deblur in {QUICK}").status == 0
    opened(tab)
    for name, expected in upright.items():
        before, after = halves(tab, f"in/{name}")
        assert_shows(before, expected)
        assert_shows(after, np.atleast_3d(iio.imread(Path("site", rows()[f"in/{name}"]["output"]))).mean(axis=2))
    assert not list(Path("site/page_files").glob(f"{Path(rows()['in/f.png']['preview']).name}*_full.jpg"))
    narrow = card(tab, "in/narrow.png")
    assert [each.bounding_box()["width"] for each in narrow.locator(".pair").all()] == [30] * 3


@pytest.mark.parametrize(
    ("flags", "window", "scale"),
    [
        ("--crop 20,10,70,60", np.s_[10:70, 20:90], 1),
        ("--scale 2", np.s_[:], 2),
        ("--crop 8,6,56,48 --scale 2", np.s_[6:54, 8:64], 2),
    ],
)
def test_both_halves_have_the_frame_of_the_result(mptv, files, tab, flags, window, scale):
    iio.imwrite("a.png", iio.imread("a.png")[:96, :112])  # so that the last result has the size of the input
    mptv(f"deblur a.png {QUICK} {flags}")
    before, after = halves(opened(tab), "a.png")
    assert_shows(before, np.kron(iio.imread("a.png")[window], np.ones((scale, scale))))
    assert_shows(after, iio.imread("site/a.png"))


@pytest.mark.parametrize("flags", ["", "--frames 2-3"])
def test_a_burst_is_compared_with_the_first_frame_that_was_used(mptv, files, tab, flags):
    Path("in").mkdir()
    frame = iio.imread("a.png")
    for number, pixels in enumerate([frame[::-1] if flags else 0 * frame, frame, np.roll(frame, 3, 1)], 1):
        iio.imwrite(f"in/{number}.png", pixels)
    assert mptv(f"deblur in --burst {QUICK} {flags}").status == 0
    assert_shows(halves(opened(tab), "in/1.png")[0], frame)
    assert "before is 2.png" in tab.inner_text(".full")


def test_a_copy_at_full_size_is_not_thinned_and_one_that_is_too_large_is_explained(mptv, files, tab, monkeypatch):
    wide = np.tile(iio.imread("a.png")[:40], (1, 16))
    tifffile.imwrite("wide.tif", wide)
    mptv(f"deblur wide.tif {QUICK}")
    assert np.abs(iio.imread(f"site/{rows()['wide.tif']['preview']}.before_full.jpg") - wide.astype(float)).mean() < 1
    shutil.rmtree("site/page_files")
    monkeypatch.setattr(previews, "MAX_COPY_PIXELS", wide.size - 1)
    mptv(f"deblur wide.tif {QUICK}")
    assert "No comparison at full size: it is too large" in opened(tab).inner_text("article")


def test_a_comparison_is_withdrawn_if_a_file_has_gone_or_is_another_one(mptv, files, tab):
    Path("in").mkdir()
    for name in ("moved", "lost", "replaced", "edited"):
        shutil.copy("a.png", f"in/{name}.png")
    tifffile.imwrite("in/copied.tif", iio.imread("a.png"))
    mptv(f"deblur in {QUICK}")
    for path in ("in/moved.png", "site/lost.png", *Path("site/page_files").glob("*_full.jpg")):
        Path(path).unlink()
    for path in ("in/replaced.png", "site/edited.png"):
        iio.imwrite(path, iio.imread("a.png").T)
    opened(tab)
    for name, notice in {
        "moved.png": "The original is missing",
        "lost.png": "The result is missing",
        "replaced.png": "The original has been replaced",
        "edited.png": "The result has been replaced",
        "copied.tif": "copy of the original is missing",
    }.items():
        found = comparison(tab, f"in/{name}")
        expect(found.locator(".files")).to_contain_text(notice)
        assert "No comparison at full size" in found.inner_text() and found.locator(".window").count() == 0


def test_a_preview_is_withdrawn_if_one_of_its_halves_is_missing(mptv, files, tab):
    mptv(f"deblur a.png {QUICK}")
    Path(f"site/{rows()['a.png']['preview']}.before.jpg").unlink()
    expect(opened(tab).locator(".files")).to_contain_text("pictures are missing")
    assert tab.locator(".whole").count() == 0


@pytest.fixture
def wide(mptv, files, tab):
    """A comparison that is wider than its window, scrolled by 500 pixels."""
    iio.imwrite("wide.png", np.tile(iio.imread("a.png"), (1, 12)))
    mptv(f"deblur wide.png {QUICK}")
    tab.set_viewport_size({"width": 600, "height": 900})
    comparison(opened(tab), "wide.png")
    expect(tab.locator(".window .after")).to_have_js_property("clientWidth", iio.imread("wide.png").shape[1])
    expect(tab.locator(".window .before")).to_have_js_property("naturalWidth", iio.imread("wide.png").shape[1])
    tab.locator(".window").evaluate("frame => frame.scrollLeft = 500")


def line_in(part):
    """How far the line is drawn from the left edge of a preview or of the window, in pixels."""
    return part.evaluate(
        """part => {
            const pair = part.querySelector(".pair");
            return parseFloat(getComputedStyle(pair, "::after").left) + 1 - part.scrollLeft;
        }"""
    )


def swipe(tab, starts, across):
    """Put a finger on each of the points, and move them all sideways."""
    session = tab.context.new_cdp_session(tab)
    for step in range(11):
        points = [{"x": x + across * step / 10, "y": y} for x, y in starts]
        session.send("Input.dispatchTouchEvent", {"type": "touchMove" if step else "touchStart", "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})


def test_the_line_follows_the_mouse_then_the_arrow_keys_and_a_finger(wide, tab):
    for part in map(tab.locator, (".whole", ".crop", ".window")):
        box = part.bounding_box()
        x, y = box["x"], box["y"] + 20
        tab.mouse.move(x + 60, y)
        tab.mouse.down()
        tab.mouse.move(x + 150, y + 200, steps=3)
        tab.mouse.up()
        assert line_in(part) == pytest.approx(150, abs=2)
        for _ in range(5):
            tab.keyboard.press("ArrowRight")
        assert line_in(part) == pytest.approx(150 + 0.05 * box["width"], abs=2)
        swipe(tab, [(x + 100, y)], 150)
        assert line_in(part) == pytest.approx(250, abs=2)
    assert part.evaluate("frame => frame.scrollLeft") == 500


def test_two_fingers_move_the_picture_and_leave_the_line(wide, tab):
    window = tab.locator(".window")
    box = window.bounding_box()
    swipe(tab, [(box["x"] + x, box["y"] + 40) for x in (100, 200)], 200)
    expect(window).to_have_js_property("scrollLeft", 300)
    assert float(tab.locator(".full input").input_value()) == 50
    assert "two fingers move the picture" in tab.inner_text(".full")


def test_previews_keep_the_profile_and_the_light_and_say_when_they_are_brightened(mptv, files):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.open("a.png").convert("RGB").save("profiled.png", icc_profile=profile)
    iio.imwrite("dark.png", make.stored(0.15 * files.blurred))
    linear = Picture([make.stored(files.blurred**2.2, np.uint16)], curve="linear", colour_chunks=[colour.LINEAR])
    images.save(linear, Path("linear.png"))
    mptv("deblur profiled.png dark.png linear.png -k k.npy --preset fast --format tiff --summary page.html")
    found = rows("page.html")
    assert Image.open(f"{found['profiled.png']['preview']}.after.jpg").info["icc_profile"] == profile
    assert "brightened" in found["dark.png"]["view"] and not found["profiled.png"]["view"]
    before, after = (iio.imread(f"{found['linear.png']['preview']}.{side}.jpg") for side in ("before", "after"))
    assert after.mean() == pytest.approx(before.mean(), rel=0.05)
