"""A reading other than the literal one is taken when it predicts clearly better, is reported, and can be overruled."""

import imageio.v3 as iio
import numpy as np
import pytest
from conftest import psnr, read_log
from PIL import Image, PngImagePlugin
from scipy import ndimage, signal

from benchmarks import scenes
from mptv_cli import deblur
from mptv_cli.evaluation.paper_kernels import paper_kernel
from mptv_cli.image.levels import from_srgb, to_srgb
from mptv_cli.inspection import proposals
from mptv_cli.inspection.referee import Reading, Referee
from mptv_cli.psf.kernels import stacked
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver.core.grid import Sensor
from sample_data import make

KERNEL = make.shake(5, 15)
SCENE = make.photo("astronaut", 300, grey=True)[20:191, 60:243]
BLURRED, SHARP = make.degrade(SCENE, KERNEL, 0.004)


def codes(messages):
    return [message.code for message in messages]


def test_the_referee_prefers_the_true_kernel_and_keeps_the_literal_one_in_a_tie():
    referee = Referee(np.float32(BLURRED[None]), Sensor())
    true, same, turned = Reading(KERNEL), Reading(KERNEL.copy()), Reading(KERNEL[::-1, ::-1])
    assert referee.best(turned, [true]) is true
    assert referee.best(true, [turned, same]) is true
    assert referee.lead(true, turned).effect == pytest.approx(-referee.lead(turned, true).effect)


def test_the_referee_does_not_see_the_squares_that_it_withholds():
    noise = np.random.default_rng(0).normal(0.5, 0.05, (1, 101, 121)).astype(np.float32)
    errors = Referee(noise, Sensor()).prediction_error(Reading(np.ones((1, 1))))
    assert 0.05**2 * 0.95 < errors.mean() < 0.05**2 * 1.6


@pytest.mark.parametrize("is_srgb", [False, True])
def test_the_referee_favours_neither_tone_curve(is_srgb):
    blurred = to_srgb(make.degrade(from_srgb(SCENE), KERNEL, 0)[0]) if is_srgb else make.degrade(SCENE, KERNEL, 0)[0]
    referee = Referee(np.float32(blurred + np.random.default_rng(1).normal(0, 0.004, blurred.shape))[None], Sensor())
    assert referee.lead(Reading(KERNEL, is_srgb), Reading(KERNEL, not is_srgb)).significance > 2


def test_a_colour_that_clips_in_one_channel_is_not_taken_for_white():
    patch = np.float32([np.minimum(1.5 * BLURRED, 1), 0.3 * BLURRED, 0.3 * BLURRED])
    errors = Referee(patch, Sensor(0, 1, 0, 1)).prediction_error(Reading(KERNEL))
    assert 0 < np.sqrt(errors.mean()) < 0.02


@pytest.mark.parametrize("name", ["astronaut", "camera", "coffee"])
def test_a_wiener_filter_shows_that_a_kernel_is_turned(name):
    patch = np.float32(make.degrade(make.photo(name, 201, grey=True), KERNEL, 0.004)[0][None])
    assert proposals.seems_turned(KERNEL[::-1, ::-1], patch, Sensor())
    assert not proposals.seems_turned(KERNEL, patch, Sensor())
    assert not proposals.seems_turned(kernel_of("motion:9,30"), patch, Sensor())


def test_a_kernel_that_drifted_is_moved_back_whatever_its_faint_tail():
    start = ndimage.gaussian_filter(np.pad(KERNEL, 6), 0.7)
    drifted = ndimage.shift(start, (1.4, -0.6))
    drifted[:2, :3] += 0.01
    back, start = stacked([proposals.registered(drifted, start), start])
    assert ndimage.center_of_mass(back * (start > 0)) == pytest.approx(ndimage.center_of_mass(start), abs=0.1)


@pytest.mark.parametrize(("number", "name", "gain"), [(6, "shake-21", 22), (7, "shake-23", 14)])
def test_a_rough_kernel_on_text_is_refined_in_place_and_not_turned(number, name, gain):
    blurred, sharp = make.degrade(scenes.text(number), paper_kernel(name), 0.003, number)
    result = deblur(blurred.clip(0, 1), make.misjudged(paper_kernel(name)))
    assert codes(result.notes) == ["kernel_refined"]
    assert psnr(result.image, sharp) > psnr(blurred, sharp) + gain


def test_a_patch_that_is_too_small_keeps_the_literal_reading():
    wrong = Reading(KERNEL[::-1, ::-1])
    assert Referee(np.float32(BLURRED[None, :30, :33]), Sensor()).best(wrong, [Reading(KERNEL)]) is wrong


def test_with_nothing_proposed_the_referee_does_not_run(monkeypatch):
    monkeypatch.setattr(Referee, "prediction_error", lambda *_: pytest.fail("the referee ran"))
    result = deblur(BLURRED, KERNEL, tone_curve="none", kernel_refine=False)
    assert psnr(result.image, SHARP) > psnr(BLURRED, SHARP) + 5


def test_a_kernel_for_correlation_is_turned_unless_the_user_says_how_it_lies():
    turned, as_given = (deblur(BLURRED, KERNEL[::-1, ::-1], flip_kernel=each) for each in (None, False))
    assert "kernel_turned" in codes(turned.notes) and turned.diagnosis["kernel"]["value"] == "turned"
    assert psnr(turned.image, SHARP) == pytest.approx(psnr(deblur(BLURRED, KERNEL).image, SHARP), abs=0.1)
    assert "--flip-kernel" in as_given.warnings[codes(as_given.warnings).index("kernel_turned")]
    assert psnr(as_given.image, SHARP) < psnr(turned.image, SHARP) - 3


@pytest.mark.parametrize("is_enlarged", [False, True])
def test_a_bitmap_of_flat_blocks_is_shrunk_only_if_the_image_says_so(is_enlarged):
    cells = np.pad(np.random.default_rng(2).random((5, 5)) < 0.5, 1)
    bitmap = np.kron(cells, np.ones((3, 3)))
    true = cells / cells.sum() if is_enlarged else bitmap / bitmap.sum()
    result = deblur(make.degrade(SCENE, true, 0.004)[0], make.stored(bitmap), preset="fast")
    assert ("kernel_resampled" in codes(result.notes)) == is_enlarged
    assert np.count_nonzero(result.kernel) == np.count_nonzero(true)


@pytest.mark.parametrize("is_encoded", [False, True])
def test_a_psf_tagged_as_srgb_is_decoded_only_if_the_image_says_so(mptv, is_encoded):
    true = kernel_of("moffat:3")
    iio.imwrite("a.png", make.stored(to_srgb(make.degrade(from_srgb(SCENE), true, 0.001)[0].clip(0))))
    tag, psf = PngImagePlugin.PngInfo(), true / true.max()
    tag.add(b"sRGB", b"\0")
    Image.fromarray(make.stored(to_srgb(psf) if is_encoded else psf)).save("k.png", pnginfo=tag)
    mptv("deblur a.png -k k.png -o b.png --preset fast")
    assert ("kernel_decoded" in read_log("b.jsonl")[-1]["codes"]) == is_encoded


@pytest.mark.parametrize(("mode", "boundary"), [("constant", "zero"), ("wrap", "periodic"), ("reflect", "unknown")])
def test_the_boundary_of_a_blur_by_software_is_recognised(mode, boundary):
    blurred = ndimage.convolve(SCENE, KERNEL, mode=mode) + np.random.default_rng(1).normal(0, 0.003, SCENE.shape)
    assert deblur(make.stored(blurred), KERNEL, preset="fast").diagnosis["boundary"]["value"] == boundary


def test_a_scene_that_darkens_towards_its_edges_has_no_known_boundary():
    fade = np.minimum.outer(
        *(np.interp(np.minimum(np.arange(n), np.arange(n)[::-1]), (0, 9), (0.3, 1)) for n in SCENE.shape)
    )
    blurred = ndimage.convolve(SCENE * fade, KERNEL, mode="nearest")
    assert deblur(make.stored(blurred), KERNEL, preset="fast").diagnosis["boundary"]["value"] == "unknown"


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize(("mode", "boundary"), [("constant", "zero"), ("reflect", "reflect"), ("nearest", "replicate")])
def test_a_known_boundary_is_scipys_and_helps_at_the_edges(mode, boundary, channels):
    scene = make.photo("astronaut", 200)[30:121, 40:143, :channels]
    blurred = ndimage.convolve(scene, KERNEL[..., None], mode=mode)
    blurred += np.random.default_rng(1).normal(0, 0.002, scene.shape)
    known, unknown = (deblur(blurred, KERNEL, preset="literal", boundary=b).image for b in (boundary, "unknown"))
    assert np.std(ndimage.convolve(known, KERNEL[..., None], mode=mode) - blurred) < 0.003
    assert psnr(known, scene) > psnr(unknown, scene) + 0.3


@pytest.mark.parametrize(
    ("boundary", "mode"),
    [("zero", "constant"), ("reflect", "reflect"), ("replicate", "nearest"), ("periodic", "wrap")],
)
def test_blur_has_the_same_boundaries(mptv, boundary, mode):
    np.save("a.npy", np.float32(SCENE[:41, :37]))
    np.save("k.npy", KERNEL)
    mptv(f"blur a.npy -k k.npy --boundary {boundary} --noise 0 -o b.npy")
    np.testing.assert_allclose(np.load("b.npy"), ndimage.convolve(SCENE[:41, :37], KERNEL, mode=mode), atol=1e-4)


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg"])
def test_what_blur_made_says_that_it_has_no_curve_and_its_result_does_not(mptv, suffix):
    iio.imwrite("a.png", make.stored(SCENE[:64, :70]))
    assert "--tone-curve none" in mptv(f"blur a.png -k gaussian:1.6 -o b.{suffix}").err
    for source, target, is_stated in ((f"b.{suffix}", f"c.{suffix}", True), (f"c.{suffix}", "d.png", False)):
        mptv(f"deblur {source} -k gaussian:1.6 -o {target} --log {target}.jsonl --preset fast")
        assert (read_log(f"{target}.jsonl")[0]["diagnosis"]["curve"]["source"] == "file") == is_stated


def test_values_below_zero_are_not_srgb():
    light = to_srgb(make.degrade(from_srgb(SCENE), KERNEL, 0)[0])
    assert deblur(np.float32(light - 0.3), KERNEL, preset="fast").diagnosis["curve"]["value"] == "none"


def test_a_scene_brighter_than_white_is_not_capped_and_the_user_is_told_of_bit_depth():
    diffuser = np.float64(np.random.default_rng(3).random((41, 41)) < 0.2)
    scene = np.zeros((101, 111))
    scene[40:60, 45:65] = 3 * make.photo("camera", 20) + 1
    seen = signal.fftconvolve(scene, diffuser / diffuser.sum(), "same")
    recorded = make.stored(seen + np.random.default_rng(4).normal(0.003, 0.001, seen.shape), np.uint16)
    assert seen.max() < 0.9
    assert psnr(deblur(recorded, diffuser, dtype=np.float32).image / 4, scene / 4) > 35
    assert (
        deblur(recorded, diffuser, dtype=np.float32, ceiling=True, content="photo").diagnosis["ceiling"]["value"] == 1
    )
    assert any("--bit-depth" in note for note in deblur(recorded, diffuser).notes)


def test_overexposed_paper_is_bounded_and_an_overexposed_photo_is_not():
    for scene, is_bounded in ((1.12 * make.text(2, 200) / make.text(2, 200).max(), True), (1.7 * SCENE, False)):
        blurred, sharp = make.degrade(scene, kernel_of("disk:3"), 0.004)
        default, free = (deblur(make.stored(blurred), "disk:3", tone_curve="none", ceiling=c) for c in (None, False))
        assert (default.diagnosis["ceiling"]["value"] is not None) == is_bounded
        assert psnr(default.image, sharp.clip(0, 1)) >= psnr(free.image, sharp.clip(0, 1)) + 0.5 * is_bounded
