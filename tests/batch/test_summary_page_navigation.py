"""Finding one's way on the summary page, in a real browser."""

from pathlib import Path

import imageio.v3 as iio
import pytest
from playwright.sync_api import expect
from summary_pages import HOSTILE, LINE, are_pictures_shown, card, names, opened, rows
from summary_pages import browser as browser
from summary_pages import folder as folder
from summary_pages import tab as tab

from mptv_cli.report import page


def test_the_page_moves_with_its_folder_and_works_by_keyboard_on_a_phone(mptv, folder, tab):
    mptv(LINE)
    Path("site").rename("moved #1")
    tab.set_viewport_size({"width": 360, "height": 3000})
    tab.goto(Path("moved #1/page.html").absolute().as_uri())
    assert tab.locator(".kind").all_inner_texts()[:2] == ["failed", "doubtful"]
    assert f"in/{HOSTILE}" in tab.locator(".name").all_inner_texts()
    assert are_pictures_shown(tab)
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


@pytest.mark.parametrize("width", [360, 1280])
def test_the_way_back_leads_to_the_same_card(mptv, files, tab, width):
    mptv("deblur a.png -k k.npy --preset fast --summary page.html")
    many = [rows("page.html")["a.png"] | {"input": f"{number}.png"} for number in range(100)]
    Path("page.html").write_text(page.text(many))
    tab.set_viewport_size({"width": width, "height": 700})
    opened(tab, "page.html").get_by_label("Find").fill("png")
    tab.get_by_role("button", name="Next").click()
    card(tab, "77.png").get_by_text("Compare at full size").click()
    link = card(tab, "77.png").get_by_role("link").first

    def follow_and_go_back():
        link.click()
        tab.wait_for_url("**/*.png")  # the browser cannot go back while it is still leaving
        tab.go_back()

    for leave_and_return in (follow_and_go_back, tab.reload):
        link.focus()
        tab.wait_for_load_state("networkidle")
        top = link.bounding_box()["y"]
        leave_and_return()
        expect(link).to_be_focused()
        assert link.bounding_box()["y"] == pytest.approx(top, abs=2)
        assert tab.inner_text("#count").startswith("41 to 80") and tab.get_by_label("Find").input_value() == "png"
        expect(card(tab, "77.png").locator(".window")).to_be_visible()


def test_the_search(tab):
    row = {"status": "done", "seconds": 1.0, "kind": "deblurred", "messages": [], "link": "./%FF"}
    night = row | {"input": "inbox/cafe\u0301 at night.png", "output": "sharpened.png"}
    others = [{"input": "inbox/b.png", "notes": ["3 hot pixels"]}, {"input": "c.png", "original": "./../day%202/c.png"}]
    series = [{"input": "lab\\scan.czi", "series": number} for number in (1, 11)]
    Path("page.html").write_text(page.text([night, *(row | each for each in others + series)]))
    opened(tab, "page.html")
    expected = {"café": 1, "cafe ": 1, "night CAFÉ": 1, "sharpened": 1, "hot pixels": 1, "png": 3, "outbox": 0}
    expected |= {"inbox": 2, "inbox/": 2, "day 2/": 1, "lab/": 2}
    for heading in tab.locator("h2").all():
        expected |= {heading.inner_text(): 1, heading.locator(".name").inner_text(): 1}
    for words, count in expected.items():
        tab.get_by_label("Find").fill(words)
        assert len(names(tab)) == count, words
