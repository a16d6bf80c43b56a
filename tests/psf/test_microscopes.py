"""The models of microscopes, against Fourier transforms of the pupil."""

import numpy as np
import pytest
from scipy import signal

from mptv_cli import deblur
from mptv_cli.psf.models.shapes import kernel_of

PITCH, STEP = 0.04, 0.2  # µm


def by_transform(wavelength, heights, index=1.515, sample_index=1.515, depth=0.0, aperture=1.2):
    sines = wavelength * np.hypot(*np.meshgrid(*[np.fft.fftfreq(256, PITCH)] * 2))
    oil, water = (np.sqrt(np.maximum(n**2 - sines**2, 0)) for n in (index, sample_index))
    path = depth * water - (depth + heights)[:, None, None] * oil
    return (
        np.abs(np.fft.fftshift(np.fft.ifft2((sines <= aperture) * np.exp(2j * np.pi * path / wavelength)), (1, 2))) ** 2
    )


def difference(*volumes):
    cores = [
        each[tuple(np.s_[n // 2 - r : n // 2 + r + 1] for n, r in zip(each.shape, (5, 12, 12), strict=True))]
        for each in volumes
    ]
    return np.abs(cores[0] / cores[0].sum() - cores[1] / cores[1].sum()).sum()


@pytest.mark.parametrize("pinhole", [0.5, 1, 2])
def test_confocal(pinhole):
    heights = STEP * np.arange(-5, 6)
    hole = np.clip(pinhole * 0.61 * 0.52 / 1.2 / PITCH + 0.5 - np.hypot(*np.mgrid[-15:16, -15:16]), 0, 1)
    expected = by_transform(0.488, heights) * signal.fftconvolve(by_transform(0.52, heights), hole[None], "same")
    assert difference(kernel_of(f"confocal:1.2,488,520,{pinhole},1.515", (STEP, PITCH, PITCH), 9), expected) < 0.05


def test_water_under_oil_gives_spherical_aberration():
    sought = np.linspace(0, 3, 61)
    focus = sought[by_transform(0.52, sought, 1.515, 1.33, 8)[:, 128, 128].argmax()]
    expected = by_transform(0.52, focus + STEP * np.arange(-5, 6), 1.515, 1.33, 8)
    ours = kernel_of("widefield:1.2,520,1.515,1.33,8", (STEP, PITCH, PITCH), 9)
    assert difference(ours, expected) < 0.06 and difference(ours[::-1], expected) > 0.2


def test_a_gaussian_with_a_depth():
    kernel = deblur(np.random.default_rng(0).random((21, 20, 20)), "gaussian:1,2", axes="ZYX", max_inner=1).kernel
    along = kernel.sum(axis=(1, 2))
    assert along @ (np.arange(len(along)) - len(along) // 2) ** 2 == pytest.approx(4 + 1 / 12, rel=0.03)
    assert kernel_of("gaussian:1,2") == pytest.approx(kernel_of("gaussian:1"))
