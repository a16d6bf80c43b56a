"""The noise and the damage of a stack."""

from functools import cache

import numpy as np
import pytest
from scipy import ndimage, signal

from benchmarks.stacks import best_richardson_lucy
from fitting.camera import microscope
from mptv_cli import deblur
from mptv_cli.psf.kernels import rebinned
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.solver.observation import specks
from sample_data import make

PSF = kernel_of("gaussian:1.5,1.7", planes=20)
SCENE = microscope.specimen(np.random.default_rng(1), tuple(np.add((18, 47, 53), PSF.shape) - 1))
SCENE /= np.quantile(signal.fftconvolve(SCENE, PSF, "valid"), 0.999)
LIGHT = signal.fftconvolve(SCENE, PSF, "valid").clip(0)
TRUTH = SCENE[tuple(slice(n // 2, -(n // 2)) for n in PSF.shape)]


def camera(light):
    random = np.random.default_rng(0)
    return np.float32(np.rint(random.poisson(500 * light + 20) + random.normal(100, 2, light.shape)))


def error(image, where=..., kernel=PSF):
    result = deblur(image, kernel, axes="ZYX")
    return 20 * np.log10(np.std((result.image - 500 * TRUTH)[where])), result


@pytest.fixture(scope="module")
def clean():
    return error(camera(LIGHT))


def test_a_clean_stack_is_taken_as_it_is(clean):
    assert not clean[1].notes and not clean[1].warnings


@cache
def few_photons(photons):
    counts = np.float32(np.random.default_rng(0).poisson(photons * LIGHT))
    return microscope.Stack(counts, photons * TRUTH, PSF, (1, 1), 0), deblur(counts, PSF, axes="ZYX")


@pytest.mark.parametrize("photons", [2, 8])
def test_few_photons_on_black_keep_their_light_and_gain_a_decibel(photons):
    stack, result = few_photons(photons)
    assert stack.psnr(result.image) > stack.psnr(stack.image) + 1 and not result.notes and not result.warnings
    assert result.image.mean() == pytest.approx(photons * TRUTH.mean(), rel=0.08)


@pytest.mark.xfail(reason="total variation flattens the small bright things that few photons show")
@pytest.mark.parametrize("photons", [2, 8])
def test_few_photons_on_black_keep_up_with_the_best_of_richardson_lucy(photons):
    stack, result = few_photons(photons)
    assert stack.psnr(result.image) > best_richardson_lucy(stack) - 0.5


def test_a_bright_stack_is_solved_further_and_is_not_warned_of(clean):
    result = deblur(np.float32(np.random.default_rng(0).poisson(10_000 * LIGHT + 20)), PSF, axes="ZYX")
    assert result.rounds[0].inner > 2 * clean[1].rounds[0].inner and not result.warnings


def test_noise_that_resampling_has_spread_is_still_seen(clean):
    moved = ndimage.shift(camera(LIGHT), (0, 0.5, 0.5), order=1, mode="nearest")
    noises = [
        result.settings["noise"] * np.ptp(image)
        for image, result in ((moved, error(moved)[1]), (camera(LIGHT), clean[1]))
    ]
    assert noises[0] > 0.5 * noises[1]


def test_wedges_of_zeros_are_left_out_and_stay():
    z, _, x = np.indices(LIGHT.shape)
    inside = (x >= z) & (x < 35 + z)
    (ours, result), (twin, _) = (error(np.where(inside, camera(LIGHT), fill), inside) for fill in (0, np.nan))
    assert ours < twin + 0.3 and not result.image[~inside].any()


def test_flicker_is_evened_out(clean):
    ours, result = error(camera(LIGHT * np.random.default_rng(2).normal(1, 0.05, (len(LIGHT), 1, 1))))
    assert ours < clean[0] + 1 and "from plane to plane" in result.notes[0]


def test_a_cameras_hot_pixels(clean):
    stack = camera(LIGHT)
    stack[:, [5, 20, 33], [40, 9, 25]] += [900, 300, 120]
    ours, result = error(stack)
    assert ours < clean[0] + 0.2 and result.notes[0].startswith("3 speck")


def test_a_psf_that_does_harm_is_warned_of():
    ours, result = error(camera(LIGHT), kernel=rebinned(PSF, [2] * 3))
    assert ours > 20 * np.log10(np.std(camera(LIGHT) - 500 * TRUTH)) and "does not explain" in result.warnings[0]


def test_undersampled_stars_are_no_specks_and_hot_pixels_among_them_are():
    image = make.sky(lambda row, column: 1.6)[0]
    assert not specks.lone(image, kernel_of("moffat:1.6,3")).any()
    image[7, 9] += 3000
    assert np.argwhere(specks.lone(image, kernel_of("moffat:1.6,3"))).tolist() == [[7, 9]]


def test_a_bright_stack_keeps_up_with_the_best_of_richardson_lucy():
    counts = np.float32(np.random.default_rng(0).poisson(3000 * LIGHT))
    stack = microscope.Stack(counts, 3000 * TRUTH, PSF, (1, 1), 0)
    gathered, plain = (stack.psnr(deblur(counts, PSF, axes="ZYX", detail=each).image) for each in (True, False))
    assert gathered > best_richardson_lucy(stack) - 0.5 and gathered > plain + 0.3


def test_bright_points_in_a_stack_are_gathered_as_richardson_lucy_gathers_them():
    random, scene = np.random.default_rng(3), np.zeros(SCENE.shape)
    scene[tuple(random.integers(0, scene.shape, (40, 3)).T)] = random.uniform(3e4, 3e5, 40)
    scene = ndimage.gaussian_filter(scene, (0.35, 0.65, 0.65))
    counts = np.float32(random.poisson(signal.fftconvolve(scene, PSF, "valid").clip(0)))
    stack = microscope.Stack(counts, scene[tuple(slice(n // 2, -(n // 2)) for n in PSF.shape)], PSF, (1, 1), 0)
    assert stack.psnr(deblur(counts, PSF, axes="ZYX").image) > best_richardson_lucy(stack) - 0.5
