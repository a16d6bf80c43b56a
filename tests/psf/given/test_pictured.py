"""Kernels that were saved to be looked at give the kernel behind them, and true ones stay as they are."""

import io

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from mptv_cli.psf.given.clean import clean
from mptv_cli.psf.kernels import likeness, stacked, trim
from mptv_cli.psf.models.shapes import kernel_of
from mptv_cli.settings import Settings
from sample_data import make

SHAKE = np.pad(make.shake(3, 17), [(1, 1), (3, 3)])
GREY = make.stored(SHAKE / SHAKE.max())


def mapped(name):
    return colormaps[name](GREY, bytes=True)


def enlarged(picture, factor):
    size = round(factor * picture.shape[1]), round(factor * picture.shape[0])
    return np.asarray(Image.fromarray(picture).resize(size, Image.Resampling.NEAREST))


def framed(picture, margins):
    return np.pad(picture, [*margins, (0, 0)][: picture.ndim], constant_values=255)


def jpeg(picture):
    buffer = io.BytesIO()
    Image.fromarray(picture).convert("RGB").save(buffer, "JPEG", quality=90)
    return np.asarray(Image.open(buffer))


EXACT = {
    "margin": framed(GREY, [(2, 2), (2, 2)]),
    "uneven margin": framed(GREY, [(0, 5), (9, 1)]),
    **{name: mapped(name) for name in ("viridis", "jet", "hot", "magma")},
    **{f"{factor} times": enlarged(GREY, factor) for factor in (2, 5, 7.3)},
    "a plot": framed(enlarged(mapped("viridis"), 6), [(8, 11), (14, 9)]),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_kernel_behind_a_picture_is_found(name):
    found, expected = clean(EXACT[name], Settings()), clean(GREY, Settings()).kernel
    assert found.notes and not found.warnings
    assert np.abs(np.subtract(*stacked([found.kernel, expected]))).sum() < 0.02


@pytest.mark.parametrize("picture", [GREY, mapped("viridis"), np.uint8(12 + GREY[..., None] * [0.9, 0.6, 0.3])])
def test_a_jpeg_of_it_is_grey_and_close(picture):
    found = clean(jpeg(picture), Settings()).kernel
    assert found.ndim == 2 and likeness(found, SHAKE) > 0.97


@pytest.mark.parametrize(
    "kernel",
    [np.pad(np.ones((6, 6)), 3), np.pad(np.kron([[1, 2], [3, 4]], np.ones((4, 4))), 4), kernel_of("disk:6"), SHAKE],
    ids=["box", "four blocks", "disk", "shake"],
)
@pytest.mark.parametrize("inverted", [False, True])
def test_a_true_kernel_stays(kernel, inverted):
    picture = make.stored(np.pad(kernel, 2) / kernel.max())
    found = clean(255 - picture if inverted else picture, Settings()).kernel
    assert found == pytest.approx(trim(picture.astype(float)))


def test_a_kernel_for_each_colour_stays_coloured():
    planes = [np.pad(k := kernel_of(f"gaussian:{sigma}"), (31 - len(k)) // 2) for sigma in (1, 1.5, 2)]
    assert clean(make.stored(np.dstack([plane / plane.max() for plane in planes])), Settings()).kernel.ndim == 3
