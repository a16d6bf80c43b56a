"""Clipping, the camera's curve, and noise that is not white."""

import numpy as np
import pytest
from conftest import psnr
from PIL import Image
from scipy import ndimage

from fitting import cases, scenes
from mptv_cli import MptvError, deblur
from mptv_cli.image.levels import to_srgb
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver.core.grid import Sensor
from mptv_cli.solver.observation import clipping
from sample_data import make

SHAKE, BELL = make.shake(3, 17), kernel_of("gaussian:1.5")


def test_print_on_clipped_paper_gains():
    blurred, sharp = make.degrade(1.25 * make.text(3, 200), BELL, 0.005)
    image, sharp = make.stored(blurred), np.minimum(sharp, 1)
    assert psnr(deblur(image, BELL).image, sharp) > psnr(image, sharp) + 3


def test_twelve_bits_that_clip_in_a_sixteen_bit_file():
    random = np.random.default_rng(0)
    scene = scenes.cells(random, 180)
    blurred, sharp = make.degrade(scene * 12000 / scene.max() + 100, BELL, 0)
    image, sharp = np.minimum(random.poisson(blurred), 4095).astype(np.uint16), np.minimum(sharp / 4095, 1)
    assert psnr(deblur(image, BELL).image / 4095, sharp) > psnr(image / 4095, sharp) + 4


@pytest.mark.parametrize(("white", "quality"), [(255, None), (235, None), (245, 85)])
def test_the_clipping_level_is_found(white, quality):
    scene = make.degrade(2.4 * make.photo("coffee", 160), SHAKE, 0.004)[0]
    image = make.stored(np.minimum(scene, 1) * white / 255)
    image = cases.jpeg(image, quality) if quality else image
    sensor = clipping.locate([np.moveaxis(image, 2, 0) / np.float32(255)], Sensor(0, 1, 0, 1))
    assert 255 * sensor.white == pytest.approx(white, abs=1.1) and bool(sensor.scatter) == bool(quality)


@pytest.mark.parametrize("number", [1, 2])
def test_a_night_jpeg_is_solved_in_linear_light(number):
    case = cases.draw("night", number, kernel=SHAKE)
    result, encoded = deblur(case.image, SHAKE, curve="srgb"), deblur(case.image, SHAKE, curve="srgb", linear=False)
    assert (result.settings["linear"], encoded.settings["linear"]) == (True, False)
    assert case.psnr(result.image) > max(case.psnr(encoded.image), case.psnr(case.image) + 2) + 1


def test_the_fit_overrules_what_the_file_suggests():
    case = cases.draw("colour", 1, kernel=SHAKE)
    assert deblur(case.image, SHAKE, curve="srgb").settings["linear"] is False


def test_dark_parts_keep_their_detail_in_linear_light():
    light = make.photo("coffee", 150, grey=True) ** 2.2
    blurred, sharp = map(to_srgb, make.degrade(np.hstack([0.03 * light, light]), SHAKE, 0))
    image, dark = make.stored(blurred), np.s_[:, :180]
    assert psnr(deblur(image, SHAKE, linear=True).image[dark], sharp[dark]) > psnr(image[dark], sharp[dark]) + 3


def test_the_noise_of_an_enlarged_image_is_not_underrated():
    kernel = kernel_of("disk:9")
    blurred, sharp = make.degrade(ndimage.zoom(make.photo("coffee", 100, grey=True), 2)[:198, :198], kernel, 0.025)
    image = np.asarray(Image.fromarray(make.stored(blurred)).reduce(3).resize((180, 180), Image.Resampling.BICUBIC))
    result = deblur(image, kernel)
    assert result.settings["noise"] == pytest.approx(0.025, rel=0.5)
    assert psnr(result.image, sharp) > psnr(image, sharp) + 2


@pytest.mark.parametrize(("seed", "peak"), [(0, 1), (3, 2), (4, 4)])
def test_integers_keep_the_flux_at_one_photon(seed, peak):
    random = np.random.default_rng(seed)
    scene = scenes.cells(random, 170)
    image = random.poisson(make.degrade(peak * scene / scene.max(), BELL, 0)[0]).astype(np.uint16)
    assert deblur(image, BELL).image.mean() == pytest.approx(image.mean(), rel=0.03)


def test_unrelated_channels_do_not_leak():
    dyes = [cases.draw("cells", number, kernel=BELL).image.clip(0).astype(np.uint16) for number in range(3)]
    together = deblur(np.dstack(dyes), BELL)
    assert {entry.channel for entry in together.rounds} == {0, 1, 2}
    assert np.abs(together.image[..., 1].astype(int) - deblur(dyes[1], BELL).image).max() <= 1


def test_one_nan_leaves_a_grey_image_grey(case):
    image = np.dstack([case.blurred] * 3)
    image[9, 9] = np.nan
    result = deblur(image, case.kernel).image
    assert (result == result[..., :1]).all()


@pytest.mark.parametrize("pattern", ["rggb", "gbrg"])
def test_a_bayer_mosaic(pattern):
    blurred, sharp = make.degrade(make.photo("coffee", 161)[:, :171] * [0.5, 0.9, 0.6], BELL)
    colours = np.tile(np.reshape(["rgb".index(c) for c in pattern], (2, 2)), (99, 99))[
        : len(sharp), : sharp.shape[1], None
    ]
    image, truth = (np.take_along_axis(each, colours, 2)[..., 0] for each in (blurred, sharp))
    assert psnr(deblur(image, BELL, bayer=pattern).image, truth) > psnr(image, truth) + 1.5
    with pytest.raises(MptvError, match="one channel"):
        deblur(blurred, BELL, bayer=pattern)


def test_a_dark_scene_with_bright_points_is_not_decoded_for_that_alone():
    kernel = kernel_of("disk:7")
    image = cases.jpeg(make.stored(make.degrade(make.photo("hubble_deep_field", 240), kernel, 0.005)[0]), 85)
    assert deblur(image, kernel).settings["linear"] is False


def test_even_texture_is_not_taken_for_grain():
    kernel = kernel_of("motion:15,45")
    image = cases.jpeg(make.stored(make.degrade(make.photo("immunohistochemistry", 240), kernel, 0.005)[0]), 85)
    assert deblur(image, kernel, linear=False).settings["noise"] < 0.025


@pytest.mark.parametrize("description", ["gaussian:1", "gaussian:2", "moffat:3"])
def test_even_texture_is_no_grain_under_a_kernel_without_zeros(description):
    kernel = kernel_of(description)
    image = make.degrade(make.photo("immunohistochemistry", 240, grey=True), kernel / kernel.sum(), 0.005)[0]
    assert deblur(image, description).settings["noise"] < 0.008
