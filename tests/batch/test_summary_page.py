"""The summary page, as a file and in a real browser."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from playwright.sync_api import expect, sync_playwright

from mptv_cli.report import page
from sample_data import make

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
HOSTILE = "<img src=x onerror=alert(1)> & <!--<script>#?%41.png"
LINE = "deblur in -k k.npy --preset fast --output-dir site/out --summary site/page.html"


def rows(path="site/page.html"):
    return {row["input"]: row for row in page.rows_of(Path(path).read_text())}


@pytest.fixture
def folder(files):
    Path("in").mkdir()
    shutil.copy("a.png", "in/good.png")
    shutil.copy("a.png", f"in/{HOSTILE}")
    shutil.copy("sharp.png", "in/harmed.png")
    Path("in/broken.png").write_bytes(b"\x89PNG and no more")
    tifffile.imwrite(
        "in/stack.tif",
        make.stored(np.stack([files.blurred * (n == 1) + 0.01 for n in range(3)]), np.uint16),
        photometric="minisblack",
    )


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("needs Chromium or Chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def tab(browser):
    """It fails the test if the page has an error, opens a dialog or asks for anything but a file."""
    tab, faults = browser.new_page(), []
    tab.on("pageerror", lambda error: faults.append(error))
    tab.on("dialog", lambda dialog: faults.append(dialog))
    tab.on("console", lambda message: faults.append(message.text))
    tab.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
    yield tab
    tab.close()
    assert not faults


def test_a_page_can_be_asked_for_afterwards_and_follows_reruns(mptv, folder):
    mptv(LINE.partition(" --summary")[0])
    made = Path("site/out/good.png").stat().st_mtime_ns
    assert mptv(LINE + " --summary s.csv").status == 1
    first = rows()
    assert Path("site/out/good.png").stat().st_mtime_ns == made and Path("s.csv").exists()
    assert [first[f"in/{name}.png"]["kind"] for name in ("good", "harmed", "broken")] == [
        "deblurred",
        "doubtful",
        "failed",
    ]
    crop = iio.imread(f"site/{first['in/good.png']['preview']}.after_crop.jpg")
    assert np.abs(crop - iio.imread("site/out/good.png").astype(float)).mean() < 2
    projection = iio.imread(f"site/{first['in/stack.tif']['preview']}.before.jpg")
    assert np.corrcoef(projection.ravel(), iio.imread("a.png").ravel())[0, 1] > 0.99
    count = len(list(Path("site/page_files").iterdir()))
    mptv(LINE + " --strength 2")
    assert rows()["in/good.png"]["preview"] != first["in/good.png"]["preview"]
    assert len(list(Path("site/page_files").iterdir())) == count
    assert "found no images" in mptv("deblur site/page_files -k k.npy").err


def test_shards_share_one_page(mptv, folder):
    for index in (1, 2, 3):
        mptv(f"{LINE} --shard {index}/3")
    assert len(rows()) == 5
    assert all(Path(f"site/{row['preview']}.kernel.png").exists() for row in rows().values() if row["kind"] != "failed")


def test_the_page_moves_with_its_folder_and_works_by_keyboard_on_a_phone(mptv, folder, tab):
    mptv(LINE)
    Path("site").rename("moved #1")
    tab.set_viewport_size({"width": 360, "height": 3000})
    tab.goto(Path("moved #1/page.html").absolute().as_uri())
    assert tab.locator(".kind").all_inner_texts()[:2] == ["failed", "doubtful"]
    assert f"in/{HOSTILE}" in tab.locator(".name").all_inner_texts()
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    for key in ("Tab", "ArrowRight", "ArrowRight"):
        tab.keyboard.press(key)
    assert set(tab.locator(".kind").all_inner_texts()) == {"doubtful"}
    for key in ("ArrowLeft", "ArrowLeft", "Tab", *"onerror", "Tab", "Tab", "End"):
        tab.keyboard.press(key)
    expect(tab.locator("article")).to_have_count(1)
    assert tab.locator(".whole .pair").evaluate("pair => pair.style.getPropertyValue('--split')") == "100%"
    tab.locator("article a").click()
    assert tab.evaluate("document.images[0].naturalWidth") == iio.imread("a.png").shape[1]


def test_a_long_batch_is_shown_a_screenful_at_a_time(tab):
    row = {"status": "done", "seconds": 1.0, "kind": "deblurred", "messages": []}
    many = [row | {"input": f"{number}.png", "confidence": 1 - number / 1e4} for number in range(2000)]
    Path("page.html").write_text(page.text(many))
    tab.goto(Path("page.html").absolute().as_uri())
    expect(tab.locator("article")).to_have_count(40)
    tab.get_by_role("button", name="Next").press("Enter")
    assert tab.locator(".name").first.inner_text() == "1959.png"
