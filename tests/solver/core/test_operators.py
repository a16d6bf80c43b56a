"""The linear operators, and each fused loop against a plain NumPy statement of it."""

import numpy as np
import pytest
from scipy import fft, linalg, ndimage

from mptv_cli.solver.core import blocks, operators, steps

SHAPES = [(7, 9), (12, 5), (1, 11), (13, 1), (21, 34)]


def draw(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape).astype(np.float32)


def gradient_transposed(z):
    return np.roll(z[0], 1, 0) - z[0] + np.roll(z[1], 1, 1) - z[1]


@pytest.mark.parametrize("size", [(3, 5), (4, 6), (1, 2)])
def test_blur_is_scipys_convolution(size):
    x, kernel = draw(15, 17), draw(*size)
    ours = operators.apply(x, operators.transfer(kernel, x.shape))
    np.testing.assert_allclose(ours, ndimage.convolve(x, kernel, mode="wrap"), atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_adjoints(shape):
    x, y, z = draw(*shape), draw(*shape, seed=1), draw(2, *shape)
    k = operators.transfer(draw(3, 4), shape)
    assert np.vdot(operators.apply(x, k), y) == pytest.approx(np.vdot(x, operators.apply(y, k.conj())), abs=1e-3)
    assert np.vdot(operators.gradient(x), z) == pytest.approx(np.vdot(x, gradient_transposed(z)), abs=1e-3)
    normal = operators.apply(x, operators.laplacian(shape))
    np.testing.assert_allclose(normal, gradient_transposed(operators.gradient(x)), atol=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
def test_smoothing_and_gradient_norm(shape):
    stack = draw(3, *shape)
    expected = ndimage.gaussian_filter(stack[0], 2.0, mode="wrap", radius=5)
    np.testing.assert_allclose(operators.smooth(stack[0], 2.0), expected, atol=1e-5)
    norm = np.sqrt((operators.gradient(stack) ** 2).sum(axis=1).mean(axis=0))
    np.testing.assert_allclose(operators.gradient_norm(stack), norm, atol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_gradient_step(shape):
    x, state, w = draw(*shape), draw(2, *shape), np.abs(draw(*shape, seed=1))
    w.flat[::3] = np.inf
    t = 1.7 * operators.gradient(x) + state
    z = t * np.maximum(1 - 2 * w / 0.8 / np.hypot(*t), 0)
    out = np.empty_like(x)
    steps.gradient_step(x, w, 2.0, state, 0.8, 1.7, np.empty((3, shape[1] + 1), np.float32), out)
    np.testing.assert_allclose(state, t - 1.7 * z, atol=1e-4)
    np.testing.assert_allclose(out, 0.8 * gradient_transposed(2 * z - t), atol=1e-4)


def test_data_step():
    ax, y, state, m = (draw(2, 7, 9, seed=seed) for seed in range(4))
    m, side = np.maximum(m, 0), np.random.default_rng(0).integers(-1, 2, ax.shape, np.int8)
    t = 1.7 * ax + state
    u = np.where(side * (t - y) > 0, t, (m * y + 0.3 * t) / (m + 0.3))
    u = t + np.clip(u - t, -0.45 / 0.3, 0.45 / 0.3)
    steps.data_step(ax, y, m, side, state, 0.3, 1.7, 0.45)
    np.testing.assert_allclose([state, ax], [t - 1.7 * u, 2 * u - t], atol=1e-5)


def test_image_step():
    x, state, total = (draw(1, 7, 9, seed=seed) for seed in range(3))
    ceiling, v, before = np.abs(draw(7, 9)), np.empty_like(x), total.copy()
    t = 1.7 * x + state
    steps.relax(x, state, 1.7, v)
    steps.clip(v, np.full_like(v, -0.5), ceiling)
    np.testing.assert_allclose(v, np.clip(t, -0.5, ceiling), atol=1e-5)
    steps.image_step(v[0], state[0], 0.2, 1.7, total[0])
    np.testing.assert_allclose([state, total], [t - 1.7 * v, before + 0.2 * (2 * v - t)], atol=1e-5)


def test_spectrum_step():
    data, prior, k = (draw(7, 10, seed=seed).view(np.complex64) for seed in range(3))
    inverse = draw(7, 5)
    x = (0.3 * k.conj() * data + prior) * inverse
    steps.spectrum_step(data, prior, k, inverse, 0.3)
    np.testing.assert_allclose([prior, data], [x, k * x], atol=1e-5)


def test_colour_basis():
    stack = draw(3, 5, 7)
    basis = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    turned = stack.copy()
    steps.to_opponent(turned)
    np.testing.assert_allclose(turned, np.tensordot(basis, stack, 1), atol=1e-5)
    steps.to_rgb(turned)
    np.testing.assert_allclose(turned, stack, atol=1e-5)


def test_block_matching():
    plane = draw(29, 43)
    groups = np.dstack(np.divmod(blocks.match(plane, 3, 2, 4, 4), 43))
    assert groups[:, 0].tolist() == [[top, left] for top in (3, 11, 19) for left in (2, 10, 18, 26, 34)]
    windows = np.lib.stride_tricks.sliding_window_view(plane, (8, 8))
    for group in groups:
        near = [place for place in np.ndindex(windows.shape[:2]) if np.abs(place - group[0]).max() <= 4]
        best = sorted(near, key=lambda place, own=windows[*group[0]]: np.var(windows[place] - own))[:4]
        assert group.tolist() == [list(place) for place in best]


@pytest.mark.parametrize("members", [4, 8])
def test_block_filter(members):
    noisy, pilot, variance = draw(3, 21, 183), draw(3, 21, 183, seed=1), np.abs(draw(3, 64))
    total, weight, expected, expected_weight = np.zeros((4, *noisy.shape), np.float32)
    groups, across = blocks.match(pilot[0], 3, 2, 3, members), linalg.hadamard(members) / members**0.5
    blocks.wiener_pass(noisy, pilot, groups, variance, 0.1, 0.05, total, weight)
    for group in groups:
        places = [np.s_[:, top : top + 8, left : left + 8] for top, left in zip(*np.divmod(group, 183), strict=True)]
        signal, energy = (
            np.tensordot(across, fft.dctn([image[place] for place in places], axes=(2, 3), norm="ortho"), 1)
            for image in (noisy, pilot)
        )
        energy = energy**2
        energy[..., 0, 0] = 0
        s = energy + 0.05 * ndimage.correlate(energy, [[[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]], mode="nearest")
        s[:, 1:] += 0.1 * energy[:, :1]
        gain = s / (s + variance.reshape(3, 8, 8))
        gain[..., 0, 0] = 1
        trust = members / (gain**2).sum(axis=(0, 2, 3))[:, None, None]
        filtered = fft.idctn(np.tensordot(across, gain * signal, 1), axes=(2, 3), norm="ortho")
        for place, block in zip(places, filtered, strict=True):
            expected[place] += trust * block
            expected_weight[place] += trust
    np.testing.assert_allclose([total, weight], [expected, expected_weight], atol=1e-5)
