"""Volumes, hyperstacks and microscopes' PSFs."""

import numpy as np
import pytest
import tifffile
from conftest import read_log
from scipy import ndimage, signal

from mptv_cli import MptvError, deblur
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver import tiles
from sample_data import make

VOXEL = (0.3, 0.1, 0.1)
PSF = kernel_of("widefield:1.2,520,1.33", VOXEL, 7)[:, 12:-12, 12:-12]
PSF = PSF * np.linspace(0.6, 1.4, len(PSF))[:, None, None]  # as spherical aberration makes it lopsided
PSF /= PSF.sum()
STACK, TRUTH = make.stack(PSF, (19, 53, 61))


def error(result):
    return -10 * np.log10(np.mean((result - TRUTH) ** 2))


def imagej(name, array, axes, voxel=VOXEL):
    metadata = {"axes": axes, "spacing": voxel[0], "unit": "um"}
    tifffile.imwrite(name, array, imagej=True, resolution=(1 / voxel[2], 1 / voxel[1]), metadata=metadata)


def test_a_volume_beats_its_pages_and_keeps_its_light():
    result = deblur(STACK, PSF, axes="ZYX", voxel="0.3,0.1", ground_truth=TRUTH.astype(np.uint16))
    assert error(result.image) > error(deblur(STACK, PSF[len(PSF) // 2], axes="ZYX").image) + 1.5
    assert error(result.image) > error(deblur(STACK, PSF[::-1], axes="ZYX").image) + 0.2
    assert result.image.min() > 70  # the camera's offset is 100
    assert result.image.sum() == pytest.approx(TRUTH.sum(), rel=0.03) and result.rounds[-1].psnr


@pytest.mark.parametrize("method", ["tv", "paper"])
def test_the_other_methods_take_volumes(method):
    assert error(deblur(STACK, PSF, axes="ZYX", method=method, max_rounds=3).image) > error(STACK) + 1


def test_tiles_of_a_volume_agree_with_the_whole(monkeypatch):
    whole = deblur(STACK, PSF, axes="ZYX")
    monkeypatch.setattr(tiles, "VOLUME_SIDE", 30)
    tiled = deblur(STACK, PSF, axes="ZYX")
    assert tiled.estimates["tiles"] == 4 and error(tiled.image) == pytest.approx(error(whole.image), abs=0.2)


def test_axes_may_come_in_any_order():
    expected = deblur(STACK, PSF, axes="ZYX").image
    assert (deblur(STACK.transpose(1, 2, 0), PSF, axes="YXZ").image == expected.transpose(1, 2, 0)).all()


def test_a_hyperstack_with_a_psf_for_each_channel(mptv):
    imagej("a.tif", np.stack([STACK, STACK[::-1]], axis=1)[None].repeat(2, 0), "TZCYX")
    imagej("psf.tif", np.float32(np.stack([PSF, PSF[::-1]], axis=1)), "ZCYX")
    assert mptv("deblur a.tif --kernel psf.tif --report r.png --save-iterations it").status == 0
    with tifffile.TiffFile("a_deblurred.tif") as file:
        result = file.asarray()
        assert (file.series[0].axes, file.imagej_metadata["spacing"]) == ("TZCYX", 0.3)
    assert (result[:, :, 0] == deblur(STACK, np.float32(PSF), axes="ZYX", voxel=(0.3, 0.1)).image).all()
    assert error(result[1, ::-1, 1]) == pytest.approx(error(result[1, :, 0]), abs=0.4)
    assert read_log("a_deblurred.jsonl")[0]["pages"] == 4


def test_a_psf_of_another_voxel_size_is_resampled(mptv):
    imagej("a.tif", STACK, "ZYX")
    imagej("psf.tif", np.float32(PSF.repeat(3, 1).repeat(3, 2)), "ZYX", (0.3, 0.1 / 3, 0.1 / 3))
    assert "resampled" in mptv("deblur a.tif --kernel psf.tif").err
    expected = deblur(STACK, PSF, axes="ZYX", voxel="0.3,0.1").image
    assert error(tifffile.imread("a_deblurred.tif")) == pytest.approx(error(expected), abs=0.05)


@pytest.mark.parametrize(
    ("image", "axes", "kernel", "kernel_axes", "words"),
    [
        (STACK[0], None, PSF, None, "has a Z axis"),
        (STACK, "TYX", PSF, "ZYX", "has a Z axis"),
        (STACK[:2], "CYX", PSF[:3], "CYX", "3 channels, but the image"),
        (STACK, "TZYX", PSF, None, "do not fit"),
        (STACK, "ZYX", "widefield:1.2,520", None, "--voxel"),
        (STACK, "ZYX", "widefield", None, "not in the file"),
    ],
)
def test_mismatches_are_refused(image, axes, kernel, kernel_axes, words):
    with pytest.raises(MptvError, match=words):
        deblur(image, kernel, axes=axes, kernel_axes=kernel_axes)


def test_the_widefield_model_has_the_textbook_zeros(mptv):
    assert mptv("kernel make widefield:0.3,600 --voxel 1,0.1 -o psf.tif").status == 0
    psf = tifffile.imread("psf.tif")
    z, y, x = np.array(psf.shape) // 2
    assert signal.argrelmin(psf[z, y, x:])[0][0] == round(0.61 * 0.6 / 0.3 / 0.1)
    assert signal.argrelmin(psf[z:, y, x])[0][0] == round(2 * 0.6 / 0.3**2)
    assert "XZ" in mptv("kernel show psf.tif -o psf.png").out


def test_widefield_takes_the_optics_from_the_file(mptv):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.3}
    tifffile.imwrite("a.ome.tif", STACK, metadata=metadata | {"Channel": {"EmissionWavelength": [520]}})
    assert mptv("deblur a.ome.tif --kernel widefield:1.2 -o b.tif").status == 0
    assert (tifffile.imread("b.tif") == deblur(STACK, "widefield:1.2,520", axes="ZYX", voxel="0.3,0.1").image).all()


def test_the_pages_of_a_series_share_one_noise_model(mptv):
    light = ndimage.gaussian_filter(make.photo("coffee", 90, grey=True), 1.5)
    tifffile.imwrite("t.tif", np.random.default_rng(0).poisson(900 * light, (5, *light.shape)).astype(np.float32))
    assert mptv("deblur t.tif --kernel gaussian:1.5").status == 0
    assert len({record["settings"]["lambda"] for record in read_log("t_deblurred.jsonl") if "settings" in record}) == 1


def test_the_lens_model_takes_back_the_haze_of_distant_planes():
    scene, psf = np.zeros((61, 61, 61)), kernel_of("widefield:1.2,520", (0.25, 0.13, 0.13), 31)
    scene[29:32, 26:35, 26:35] = 3e4
    stack = np.random.default_rng(0).poisson(signal.fftconvolve(scene, psf, "same")[15:46].clip(0) + 1)
    result = deblur(np.float32(stack), "widefield:1.2,520", axes="ZYX", voxel="0.25,0.13").image
    assert stack[:4].sum() > 0.08 * stack.sum() and result[11:20].sum() > 0.8 * result.sum()


def test_what_moved_is_found_anew_in_each_page(monkeypatch):
    from mptv_cli.psf.blind import auto
    from mptv_cli.psf.record import Origin, Psf

    def left_or_right(frame, *_):
        mask = np.zeros(frame.size, np.uint8)
        mask[:, np.s_[:30] if frame.array[0, 0] else np.s_[-30:]] = 255
        return Psf(kernel, Origin.MEASURED).estimated(mask=mask)

    kernel = make.shake(1, 7)
    pages = np.array([make.stored(make.degrade(make.photo("camera", 80), kernel)[0])] * 2)
    pages[:, 0, 0] = 0, 200
    monkeypatch.setattr(auto, "estimate", left_or_right)
    changed = deblur(pages, "auto", axes="TYX").image != pages
    assert changed[0, :, -30:].any() and not changed[0, :, :30].any()
    assert changed[1, :, :30].any() and not changed[1, :, -30:].any()


def test_enlarging_a_sharp_picture_keeps_its_holes_their_size():
    image = np.float32(make.photo("camera", 100))
    image[30:34, 40:45] = np.nan
    np.testing.assert_array_equal(
        np.isnan(deblur(image, "auto", scale=2).image), np.isnan(image).repeat(2, 0).repeat(2, 1)
    )
