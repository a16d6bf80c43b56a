"""What was added after the blur is left out, and what belongs to the scene is not."""

import numpy as np
import pytest
from conftest import psnr
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from fitting import cases
from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make

KERNEL = make.shake(3, 15)
BLURRED, SHARP = make.degrade(make.photo("coffee", 190, grey=True)[:, 40:237], KERNEL, 0.004)
CLEAN = make.stored(BLURRED)


def loss(result, scored):
    return psnr(deblur(CLEAN, KERNEL).image[scored], SHARP[scored]) - psnr(result.image[scored], SHARP[scored])


def drawn(draw):
    image = Image.fromarray(CLEAN.copy())
    draw(ImageDraw.Draw(image))
    return np.asarray(image)


def test_hot_and_dead_pixels_are_filled_in_and_counted():
    image, rows, columns = CLEAN.copy(), np.arange(15, 160, 16), np.arange(20, 170, 15)[[3, 7, 0, 9, 5, 1, 8, 2, 6, 4]]
    image[rows, columns] = np.where(CLEAN[rows, columns] > 128, 0, 255)
    result = deblur(image, KERNEL)
    assert result.notes == ["10 speck(s), such as hot pixels or dust, were left out of the fit and filled in"]
    assert loss(result, ...) < 0.2


@pytest.mark.parametrize(("share", "values"), [(0.02, (0, 255)), (0.08, (0, 255)), (0.02, range(256))])
def test_dense_impulses_cost_little_more_than_missing_pixels(share, values):
    random = np.random.default_rng(1)
    image = np.where(random.random(CLEAN.shape) < share, random.choice(np.uint8(values), CLEAN.shape), CLEAN)
    assert loss(deblur(image, KERNEL), ...) < 1


def test_dust_and_a_hair_are_filled_in():
    image = drawn(lambda pen: (pen.arc((20, 20, 150, 130), 200, 330, 255), pen.ellipse((90, 120, 93, 123), 255)))
    assert loss(deblur(image, KERNEL), ...) < 1


@pytest.mark.parametrize(
    ("picture", "level"),
    [
        (np.pad(np.ones((140, 183), bool), [(18, 18), (0, 0)]), 0),
        (np.pad(np.ones((176, 150), bool), [(0, 0), (33, 0)]), 255),
        (np.pad(np.ones((158, 165), bool), 9), 235),
        (ndimage.rotate(np.ones(CLEAN.shape), 7, reshape=False, order=0) > 0, 255),
    ],
    ids=["letterbox", "one margin", "frame", "turned"],
)
def test_borders_come_through_unchanged(picture, level):
    result = deblur(np.where(picture, CLEAN, np.uint8(level)), KERNEL)
    assert np.mean(result.image[~picture] == level) > 0.99 and "borders" in " ".join(result.notes)
    assert loss(result, ndimage.binary_erosion(picture, iterations=8)) < 2.5


def test_a_caption_comes_through_unchanged():
    image = drawn(lambda pen: pen.text((12, 150), "2031/06/01 12:30", 255, ImageFont.load_default(15)))
    result = deblur(image, KERNEL)
    assert (result.image == image)[image != CLEAN].all()
    assert loss(result, np.s_[:130]) < 0.5


@pytest.mark.parametrize("psf", ["gaussian:0.8", "moffat:2.5", "motion:7,30"])
def test_stars_are_no_specks(psf):
    random, stars = np.random.default_rng(0), np.zeros((150, 170))
    stars[tuple(random.integers(10, 140, (2, 40)))] = np.geomspace(1e3, 3e5, 40)
    counts = random.poisson(signal.fftconvolve(stars, kernel_of(psf), "same").clip(0) + 100).astype(np.float32)
    assert deblur(counts, psf).notes == []


@pytest.mark.parametrize("kind", ["photo", "text", "shapes", "noisy", "cells"])
def test_a_sound_image_draws_no_remark(kind):
    case = cases.draw(kind, 7)
    result = deblur(case.image, case.kernel)
    assert result.notes + result.warnings == [] and not result.refined


def test_sound_jpegs_seldom_draw_a_remark():
    """Where there is little to win, compression can pass for a rough kernel."""
    drawn = [cases.draw("jpeg", seed) for seed in range(8)]
    results = [deblur(case.image, case.kernel) for case in drawn]
    assert all(psnr(r.image, c.truth) > psnr(c.image, c.truth) + 1 for r, c in zip(results, drawn, strict=True))
    mended = [any(note.code != "curve_unsure" for note in r.notes) for r in results]
    assert sum(bool(r.warnings) for r in results) <= 1 and sum(mended) <= 2


@pytest.mark.parametrize(
    ("odds", "is_decoded", "flag"),
    [(1.5, True, "none"), (0.5, False, "srgb"), (-0.5, False, "srgb"), (4, True, None), (-4, False, None)],
)
def test_stored_values_stand_in_a_close_call_and_a_note_names_the_other_curve(monkeypatch, odds, is_decoded, flag):
    monkeypatch.setattr("mptv_cli.inspection.curve.log_odds", lambda *_: odds)
    case = cases.draw("jpeg", 0)
    result = deblur(case.image, case.kernel, preset="fast", kernel_refine=False)
    assert result.settings["linear"] == is_decoded
    assert [note.split()[-1] for note in result.notes if note.code == "curve_unsure"] == [flag] * bool(flag)
