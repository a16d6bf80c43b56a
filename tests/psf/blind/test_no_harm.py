"""`auto` leaves a sharp picture as it is, and does not care which way up a blurred one lies."""

import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import psnr, read_log
from PIL import Image
from scipy import ndimage
from skimage import data

from benchmarks import scenes
from mptv_cli import deblur
from mptv_cli.image.frame import Frame
from mptv_cli.psf.kernels import likeness
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.psf.networks import familiarity
from sample_data import make

PHOTOS = ("astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "rocket")
SHARP = {name: getattr(data, name) for name in (*PHOTOS, "page", "colorwheel")} | {
    "temple": lambda: make.stored(scenes.photo(1, 400)),
    "text": lambda: make.stored(scenes.text(0)),
    "shapes": lambda: make.stored(scenes.shapes(0)),
    "fog": lambda: make.stored(0.6 + 0.25 * make.photo("rocket", 300)),
}


SOFT_BRICK = pytest.param("brick", marks=pytest.mark.xfail(reason="it is a little soft, and is sharpened"))


@pytest.mark.parametrize("name", [SOFT_BRICK if name == "brick" else name for name in SHARP])
def test_a_sharp_scene_comes_back_bit_for_bit(name):
    """No network was trained on these, or on what draws them."""
    image = SHARP[name]()
    result = deblur(image, "auto")
    assert (result.image == image).all() and "left as it is" in result.warnings[0]


@pytest.mark.parametrize("part", [np.s_[:, :], np.s_[2:362, 2:362], np.s_[50:410, 50:410]])
def test_a_scene_that_is_soft_by_nature_is_not_changed_in_silence(part):
    assert deblur(data.brick()[part], "auto").warnings


@pytest.mark.parametrize("binned", [False, True])
def test_fringes_are_unfamiliar_and_get_no_high_confidence(binned, monkeypatch):
    """They are smooth by nature, so they look blurred, and sharpening ruins them."""
    bend = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(281, 301)), 30)
    fringes = 0.5 + 0.45 * np.cos(np.arange(301) / 2.5 + 6 * bend / bend.std())
    image = make.stored(fringes + np.random.default_rng(4).normal(0, 0.005, fringes.shape))
    if binned:
        monkeypatch.setattr("mptv_cli.psf.blind.auto._binning_factor", lambda *_: 2)
        image = np.kron(image, np.ones((2, 2), np.uint8))
    result = deblur(image, "auto")
    assert "unfamiliar" in [note.code for note in result.notes] and result.confidence <= 0.6 and result.warnings


@pytest.mark.parametrize("name", PHOTOS)
def test_a_shaken_photo_is_familiar(name):
    frame = Frame(make.shot((getattr(data, name)()[:300, :320] / 255) ** 2.2, make.shake(1, 15))[0])
    assert not familiarity.is_unfamiliar(frame.read, frame.whole)


def test_a_photo_that_is_left_alone_but_mostly_out_of_focus_is_told_of_defocus():
    sharp = make.photo("astronaut", 400, grey=True)
    soft = ndimage.convolve(sharp, kernel_of("disk:4"))
    soft[30:200, 100:260] = sharp[30:200, 100:260]
    said = [deblur(make.stored(image), "auto").warnings[0] for image in (soft, sharp)]
    assert "left as it is" in said[0] and ["--kernel defocus" in each for each in said] == [True, False]


def test_every_type_is_left_to_the_bit():
    image = make.photo("camera", 150) * 1e5 + np.random.default_rng(0).random((150, 150))
    image[3, 4] = np.nan
    np.testing.assert_array_equal(deblur(image, "auto").image, image)


def test_a_sharp_photo_is_enlarged_plainly_and_logged(mptv):
    truth = data.coffee()[40:280, 160:400]
    small = Image.fromarray(truth).reduce(2)
    small.save("a.png")
    iio.imwrite("truth.png", truth)
    assert mptv("deblur a.png --kernel auto --scale 2 --ground-truth truth.png --report r.png").status == 0
    ours = psnr(iio.imread("a_deblurred.png"), truth / 255)
    assert ours > psnr(np.asarray(small.resize((240, 240), Image.LANCZOS)), truth / 255) - 0.02
    assert read_log("a_deblurred.jsonl")[-1]["psnr"] == pytest.approx(ours, abs=0.01)


def test_a_sharp_photo_does_not_load_the_solver():
    iio.imwrite("a.png", data.camera())
    script = "import atexit, sys; atexit.register(lambda: print('llvmlite' in sys.modules)); import mptv_cli.__main__"
    script += "; mptv_cli.cli.main()"
    run = subprocess.run(
        [sys.executable, "-c", script, "deblur", "a.png", "-k", "auto"], capture_output=True, text=True
    )
    assert run.stdout == "False\n" and "sharp already" in run.stderr


def test_a_mirrored_or_transposed_copy_gives_the_same_kernel():
    image = make.stored(make.degrade(make.photo("astronaut", 170, grey=True)[:, :150], kernel_of("motion:9,30"))[0])
    plain, turned = deblur(image, "auto"), deblur(image[::-1].T, "auto")
    assert plain.kernel.size > 1 and turned.kernel == pytest.approx(plain.kernel[::-1].T)
    for result, angle in ((plain, 30), (turned, 120)):
        assert np.median(result.blur_map.angle) == pytest.approx(angle, abs=20)
        lines = [each.name for each in result.candidates if each.name.startswith("motion")]
        assert float(lines[0].split(",")[1]) == pytest.approx(angle, abs=10)


def test_what_moved_is_sharpened_and_the_rest_is_kept():
    sharp = make.photo("astronaut", 400, grey=True)
    sharp[340:] = ndimage.gaussian_filter(sharp, 3)[340:]  # out of focus, which is to stay so
    image = sharp.copy()
    image[70:330, 60:340] = ndimage.convolve(sharp, kernel_of("motion:13,20"))[70:330, 60:340]
    image = make.stored(image + np.random.default_rng(0).normal(0, 0.003, image.shape))
    found, inside = deblur(image, "auto"), np.s_[100:300, 90:310]
    result = found.image
    assert likeness(found.kernel, kernel_of("motion:13,20")) > 0.95
    assert psnr(result[inside], sharp[inside]) > psnr(image[inside], sharp[inside]) + 2
    assert np.mean(result[200:, :30] == image[200:, :30]) > 0.9 and np.mean(result[370:] == image[370:]) > 0.9
