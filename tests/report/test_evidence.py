"""The residual, the scale bar and the finest period of a report."""

import numpy as np
import pytest
from scipy import ndimage

from mptv_cli import deblur
from mptv_cli.image import resolution
from mptv_cli.report import evidence, sheet
from sample_data import make


def recordings(shape, widths, photons):
    """Two of one scene, each with its own photon noise."""
    random = np.random.default_rng(0)
    light = ndimage.gaussian_filter(1.0 * (random.random(shape) < 0.02), widths, mode="wrap")
    return random.poisson(20 + photons * light / light.mean(), (2, *shape)).astype(float)


def period_by_correlation(pair, frequency, within):
    """Where the two recordings' correlation, in shells of `frequency`, first falls below ½."""
    first, second = (np.fft.fftn(each - each.mean()) for each in pair)
    for edge in np.arange(0.02, 0.5, 0.004):
        shell = within & (np.abs(frequency - edge) < 0.012)
        a, b = first[shell], second[shell]
        if np.vdot(a, b).real < 0.5 * np.linalg.norm(a) * np.linalg.norm(b):
            return 1 / edge


@pytest.mark.parametrize(("width", "photons"), [(1.5, 30), (1.5, 3000), (3, 300)])
def test_the_finest_period_is_where_two_recordings_stop_agreeing(width, photons):
    pair = recordings((301, 333), width, photons)
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, pair.shape[1:]), indexing="ij"))
    expected = period_by_correlation(pair, frequency, True)
    assert resolution.measure(pair[0]) == resolution.Resolution(pytest.approx(expected, rel=0.1), None)


def test_a_stack_has_a_period_along_z_too():
    pair = recordings((63, 121, 127), (2.5, 1.4, 1.4), 300)
    depth, *across = np.abs(np.meshgrid(*map(np.fft.fftfreq, pair.shape[1:]), indexing="ij"))
    found, lateral = resolution.measure(pair[0]), np.hypot(*across)
    assert found.lateral == pytest.approx(period_by_correlation(pair, lateral, depth < 0.02), rel=0.1)
    assert found.axial == pytest.approx(period_by_correlation(pair, depth, lateral < 0.04), rel=0.15)
    assert f"along Z: {0.3 * found.axial:.2g} µm" in evidence.finest_periods(pair[0], True, (0.3, 0.1, 0.1))


@pytest.mark.parametrize("image", [np.random.default_rng(0).normal(size=(90, 71)), np.full((1, 3), np.nan)])
def test_noise_or_nothing_has_no_period(image):
    assert "lateral: none" in evidence.finest_periods(image, False, (None,) * 3)


def test_the_residual_is_the_misfit_over_the_noise_and_the_report_has_a_true_scale_bar():
    kernel = make.shake(4, 11)
    blurred = make.degrade(make.photo("camera", 190)[:, :171], kernel, 0.01)[0]
    result, inner = deblur(blurred, kernel, keep_rounds=True, linear=False), np.s_[12:-12, 12:-12]
    expected = (blurred - ndimage.convolve(result.image, kernel))[inner] / 0.01
    assert np.std(result.snapshots[-1].residual[inner] - expected) < 0.15 * expected.std()
    figure = sheet.draw(blurred, result, "a", voxel=(None, 0.1, 0.1))
    bars = [axes for axes in figure.axes if [text.get_text() for text in axes.texts] == ["2 µm"]]
    assert [np.ptp(axes.lines[0].get_xdata()) * blurred.shape[1] for axes in bars] == pytest.approx([20, 20])
