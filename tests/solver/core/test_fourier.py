"""Our FFT against SciPy's in double precision."""

import numpy as np
import pytest
from scipy import fft

from mptv_cli.solver.core import fourier

FAST = sorted({fourier.fast_size(n) for n in range(8, 1300)})
SHAPES = [*((8, n) for n in FAST), *((n, 24) for n in FAST), (3, 56, 88), (2, 1, 40, 16), (17, 23), (40, 27), (1, 1)]
VOLUMES = [(8, 8, 16), (24, 56, 40), (2, 16, 8, 88), (5, 16, 16)]


@pytest.mark.parametrize("shapes, axes", [(SHAPES, 2), (VOLUMES, 3)])
def test_both_ways(shapes, axes):
    random, last = np.random.default_rng(0), tuple(range(-axes, 0))
    for shape in shapes:
        image = random.normal(size=shape).astype(np.float32)
        spectrum = fourier.fft(image, axes=axes)
        np.testing.assert_allclose(spectrum, fft.rfftn(image.astype(float), axes=last, norm="ortho"), atol=3e-6)
        spectrum += 1j * random.normal(size=spectrum.shape)  # which no real image has
        expected = fft.irfftn(spectrum.astype(complex), shape[-axes:], last, "ortho")
        np.testing.assert_allclose(fourier.ifft(spectrum, image, axes), expected, atol=3e-6)


def test_views_and_other_types():
    image = np.random.default_rng(0).normal(size=(48, 32)).T
    out = np.empty((48, 32), np.float32).T
    np.testing.assert_allclose(fourier.ifft(fourier.fft(image), out), image, atol=3e-6)


def test_a_spectrum_of_the_wrong_shape_is_not_written_past():
    with pytest.raises(ValueError, match="shape"):
        fourier.fft(np.zeros((16, 32), np.float32), np.zeros((8, 17), np.complex64))
