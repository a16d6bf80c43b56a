"""The user's mask."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import psnr
from scipy import ndimage

from mptv_cli import MptvError, deblur
from mptv_cli.psf.kernels import likeness, trim
from mptv_cli.psf.models.shapes import kernel_of
from sample_data import make


def labelled(image):
    mask = np.ones(image.shape, bool)
    mask[30:55, 20:70] = False
    return np.where(mask, image, np.random.default_rng(0).random(image.shape)), mask


def test_black_comes_through_and_spoils_nothing(case):
    image, mask = labelled(case.blurred)
    result, away = deblur(image, case.kernel, mask=mask).image, ndimage.minimum_filter(mask, 9)
    assert (result[~mask] == image[~mask]).all()
    assert (
        psnr(result[away], case.sharp[away]) > psnr(deblur(case.blurred, case.kernel).image[away], case.sharp[away]) - 1
    )


def test_a_pattern_a_config_and_a_rerun(mptv, files):
    image, mask = labelled(files.blurred)
    Path("in").mkdir()
    iio.imwrite("in/b.png", make.stored(image))
    iio.imwrite("in/b_mask.png", mask)
    Path("c.yaml").write_text("inputs: in\nkernel: k.npy\nmask: '{stem}_mask.png'\n")
    assert mptv("deblur --config c.yaml").status == 0 and not Path("in/b_mask_deblurred.png").exists()
    assert (iio.imread("in/b_deblurred.png") == deblur(make.stored(image), files.kernel, mask=mask).image).all()
    assert "up to date" in mptv("deblur --config c.yaml").err
    iio.imwrite("in/b_mask.png", mask[::-1])
    assert "the mask changed" in mptv("deblur --config c.yaml --dry-run").out


def test_bad_masks_are_refused(mptv, files):
    iio.imwrite("m.png", np.ones((20, 30), bool))
    assert "m.png: the mask is 30x20 but the image is 103x87" in mptv("deblur a.png --kernel k.npy --mask m.png").err
    with pytest.raises(MptvError, match="black all over"):
        deblur(files.blurred, files.kernel, mask=np.zeros(files.blurred.shape))


@pytest.mark.parametrize("deep", [False, True])
def test_a_volume(deep):
    psf = kernel_of("gaussian:1.3,1", planes=9)
    stack, truth = make.stack(psf, (9, 41, 45))
    mask = np.ones(stack.shape, bool)
    mask[slice(2, 5) if deep else slice(None), 10:20, 5:15] = False
    stack[~mask] = 60_000
    result = deblur(stack, psf, axes="ZYX", mask=mask if deep else mask[0]).image
    assert (result[~mask] == 60_000).all() and np.std((result - truth)[mask]) < 0.8 * np.std((stack - truth)[mask])


def test_auto_estimates_from_the_white_part():
    kernel, scene = trim(make.shake(3, 17)), make.photo("astronaut", 240, grey=True)
    blurred, sharp = make.degrade(scene, kernel)
    image, mask = make.stored(np.hstack([sharp, blurred])), np.hstack([sharp < 0, sharp >= 0])
    result = deblur(image, "auto", mask=mask)
    assert likeness(result.kernel, kernel) > 0.9 and (result.image[~mask] == image[~mask]).all()


def test_grey_gives_a_share_of_the_result(case):
    mask = np.ones(case.blurred.shape)
    mask[:, :40] = 0.5
    half, full = (deblur(case.blurred, case.kernel, mask=each).image for each in (mask, None))
    assert half[:, :40] == pytest.approx((full + case.blurred)[:, :40] / 2, abs=0.003)


@pytest.mark.parametrize(("paint", "codes"), [(0, ["mask_in_alpha"]), (255, [])])
def test_black_paint_on_an_empty_layer_is_warned_of(case, paint, codes):
    layer = np.zeros((*case.blurred.shape, 4), np.uint8)
    layer[10:80, 10:90] = paint, paint, paint, 255
    result = deblur(case.blurred, case.kernel, mask=layer)
    assert [warning.code for warning in result.warnings] == codes
    assert (result.image[:10] == case.blurred[:10]).all() and (result.image[40] != case.blurred[40]).any()
