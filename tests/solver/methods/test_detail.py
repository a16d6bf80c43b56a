"""The texture stage, and its low-rank filter."""

import numpy as np
import pytest
from conftest import psnr

from mptv_cli import deblur
from mptv_cli.solver.core.lowrank import MEMBERS, low_rank_pass
from sample_data import make


def test_the_low_rank_filter_shrinks_singular_values():
    random, width, variance = np.random.default_rng(0), 8 * MEMBERS + 3, 0.05
    noisy, pilot = random.random((2, 9, width), np.float32)
    total, weight = np.zeros((2, *noisy.shape), np.float32)
    low_rank_pass(noisy, pilot, width + 1 + 8 * np.arange(MEMBERS)[None], variance, total, weight)
    y, x, found = (each[weight > 0] for each in (noisy, pilot, total / np.maximum(weight, 1e-30)))
    order = np.argsort((np.nonzero(weight)[1] - 1) // 8, kind="stable")
    y, x, found = (each[order].reshape(MEMBERS, -1).astype(float) for each in (y, x, found))
    left, values, _ = np.linalg.svd(x - x.mean(axis=1, keepdims=True))
    means = y.mean(axis=1, keepdims=True)
    expected = means + left * (values**2 / (values**2 + MEMBERS * variance)) @ left.T @ (y - means)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(("grey", "gain"), [(True, 0.2), (False, 0.1)])
def test_best_is_worth_its_time(grey, gain):
    kernel = make.shake(2, 15)
    blurred, sharp = make.degrade(make.photo("astronaut", grey=grey)[40:251, 130:333], kernel, 0.01)
    assert psnr(deblur(blurred, kernel, preset="best").image, sharp) > psnr(deblur(blurred, kernel).image, sharp) + gain
