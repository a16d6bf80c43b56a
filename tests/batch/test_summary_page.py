"""The summary page, as a file and in a real browser."""

import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from playwright.sync_api import expect, sync_playwright

from mptv_cli.files import images
from mptv_cli.files.formats import colour
from mptv_cli.image.picture import Picture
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
    assert tab.evaluate("[...document.images].filter(image => image.src).every(image => image.naturalWidth > 0)")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    for key in ("Tab", "ArrowRight", "ArrowRight"):
        tab.keyboard.press(key)
    assert set(tab.locator(".kind").all_inner_texts()) == {"doubtful"}
    for key in ("ArrowLeft", "ArrowLeft", "Tab", *"onerror", "Tab", "Tab", "Tab", "End"):
        tab.keyboard.press(key)
    expect(tab.locator("article")).to_have_count(1)
    assert tab.locator(".whole .pair").evaluate("pair => pair.style.getPropertyValue('--split')") == "100%"
    tab.locator("article a").first.click()
    assert tab.evaluate("document.images[0].naturalWidth") == iio.imread("a.png").shape[1]


def test_a_long_batch_is_shown_a_screenful_at_a_time(tab):
    row = {"status": "done", "seconds": 1.0, "kind": "deblurred", "messages": []}
    many = [row | {"input": f"{number}.png", "confidence": 1 - number / 1e4} for number in range(2000)]
    Path("page.html").write_text(page.text(many))
    tab.goto(Path("page.html").absolute().as_uri())
    expect(tab.locator("article")).to_have_count(40)
    tab.get_by_role("button", name="Next").press("Enter")
    assert tab.locator(".name").first.inner_text() == "1959.png"


def opened(tab, path="site/page.html"):
    tab.goto(Path(path).absolute().as_uri(), wait_until="networkidle")
    return tab


def names(tab):
    return tab.locator(".name").all_inner_texts()


def test_both_links_open_and_the_way_back_keeps_the_filter(mptv, folder, tab):
    mptv(LINE)
    opened(tab).get_by_label("doubtful").click()
    for link, target in (("harmed.png", "site/out/harmed.png"), ("the original", "in/harmed.png")):
        tab.locator("article", has_text="in/harmed.png").get_by_role("link", name=link).click()
        assert tab.url == Path(target).absolute().as_uri()
        tab.go_back()
        expect(tab.locator("article:not(.doubtful)")).to_have_count(0)
    box = tab.get_by_label("all (5)").bounding_box()
    tab.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    expect(tab.locator("article")).to_have_count(5)


def test_the_slider_works_at_full_size_anywhere_in_the_picture(mptv, files, tab):
    iio.imwrite("wide.png", np.tile(iio.imread("a.png"), (1, 12)))
    mptv("deblur wide.png -k k.npy --preset fast --summary page.html")
    tab.set_viewport_size({"width": 600, "height": 900})
    opened(tab, "page.html").get_by_text("Compare at full size").click()
    expect(tab.locator(".window .after")).to_have_js_property("clientWidth", iio.imread("wide.png").shape[1])
    expect(tab.locator(".window .before")).to_have_js_property("naturalWidth", iio.imread("wide.png").shape[1])
    tab.locator(".window").evaluate("frame => frame.scrollLeft = 500")
    box = tab.locator(".window").bounding_box()
    tab.mouse.click(box["x"] + 150, box["y"] + 20)
    split = tab.locator(".window .pair").evaluate("pair => pair.style.getPropertyValue('--split')")
    assert float(split.removesuffix("px")) == pytest.approx(650, abs=8)


@pytest.mark.parametrize(
    ("words", "found"),
    [("café", 1), ("cafe ", 1), ("night CAFÉ", 1), ("sharpened", 1), ("hot pixels", 1), ("inbox", 0), ("png", 2)],
)
def test_the_search(tab, words, found):
    row = {"status": "done", "seconds": 1.0, "kind": "deblurred", "messages": [], "link": "./x"}
    first = row | {"input": "inbox/cafe\u0301 at night.png", "output": "sharpened.png"}
    Path("page.html").write_text(page.text([first, row | {"input": "inbox/b.png", "notes": ["3 hot pixels"]}]))
    opened(tab, "page.html").get_by_label("Find").fill(words)
    expect(tab.locator("article")).to_have_count(found)


def test_rows_stay_while_their_results_exist_and_a_stopped_run_says_so(mptv, folder, tab):
    mptv(LINE)
    mptv(LINE.replace("deblur in", "deblur in/good.png"))
    assert len(rows()) == 4 and "in/broken.png" not in rows()
    mptv(LINE + " --overwrite --fail-fast")
    assert len(names(opened(tab))) == 5 and "Written 20" in tab.locator("#written").inner_text()
    assert "before it reached 3 image(s): in/good.png" in tab.locator("#missed").inner_text()
    Path(f"site/{rows()['in/good.png']['preview']}.after.jpg").unlink()
    mptv(LINE)
    shutil.rmtree("in")
    Path("in").mkdir()
    Path("site/out/harmed.png").unlink()
    mptv(LINE)
    assert sorted(names(opened(tab))) == [f"in/{HOSTILE}", "in/good.png", "in/stack.tif"]
    assert tab.locator("#missed").is_hidden()
    assert tab.evaluate("[...document.images].filter(image => image.src).every(image => image.naturalWidth > 0)")


def test_cards_have_notes_and_their_own_headings_and_kinds(mptv, tab):
    with tifffile.TiffWriter("two.ome.tif", ome=True) as file:
        sharp, blurred = make.photo("camera", 200), make.degrade(make.photo("camera", 216), make.shake(3, 17))[0]
        file.write(make.stored(np.stack([sharp, blurred])), metadata={"axes": "CYX"})
        file.write(make.stored(sharp))
    for _ in range(2):  # the second run has only the records to go by
        mptv("deblur two.ome.tif -k auto --summary page.html")
        cards = {card.locator(".name").inner_text(): card for card in opened(tab, "page.html").locator("article").all()}
        assert cards["two.ome.tif, image 1"].get_attribute("class") in ("deblurred", "doubtful")
        assert cards["two.ome.tif, image 2"].get_attribute("class") == "unchanged"
        assert "this is image 2 of 2" in cards["two.ome.tif, image 2"].locator(".notes").inner_text()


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
